import doctest
import inspect
import re

import matplotlib.pyplot as plt
import pytest

import gphamilton as gh
from gphamilton.gp.mechanical.terms import TERMS
from tests.documents import PAGES, examples, run


@pytest.mark.example
@pytest.mark.parametrize(
    "page", [page for page in PAGES if examples(page)], ids=lambda page: page.stem
)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    known = dict(TERMS)
    try:
        assert "gh" in run(page)
    finally:
        # A page may define a term of its own, which later fits would weigh too.
        for name in set(TERMS) - set(known):
            del TERMS[name]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)[^)]*\)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def public(module=gh):
    for thing in (getattr(module, name) for name in module.__all__):
        yield from public(thing) if inspect.ismodule(thing) else [thing]


def test_each_public_name_has_an_example():
    """An exception's example is that of its base."""
    lacking = [thing for thing in public() if ">>>" not in thing.__doc__]
    assert [t for t in lacking if gh.GPHamiltonError not in getattr(t, "__mro__", ())] == []


@pytest.mark.example
def test_the_docstrings_examples_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runner, parser, shared = doctest.DocTestRunner(), doctest.DocTestParser(), {"__name__": "docs"}
    for thing in (gh, *public()):
        test = parser.get_doctest(thing.__doc__, shared, thing.__name__, None, 0)
        runner.run(test, clear_globs=False)
        shared = test.globs if thing is gh else shared
        plt.close("all")
    assert runner.failures == 0 and runner.tries > 150
