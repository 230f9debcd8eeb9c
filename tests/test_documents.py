import re

import pytest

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
