import html
import re
import shutil
from html.parser import HTMLParser

import gpflow
import numpy as np
import pytest

import gphamilton as gh
from gphamilton.reporting import Subject
from gphamilton.reporting._script import script
from tests.fitting.test_fit import fit
from tests.recordings import record
from tests.rigs import DRIVEN

HOSTILE = "<script>alert(1)</script>", '"><img src=x> $^{$' + "w" * 60


@pytest.fixture(scope="module")
def of_a_field(tmp_path_factory):
    Z, X = gh.systems.pendulum(damping=0.5).sample(40, noise=0.05, seed=0)
    return written(fit(gh.FieldData(Z, X, HOSTILE)), tmp_path_factory)


@pytest.fixture(scope="module")
def of_a_rig(tmp_path_factory):
    (log,), _ = DRIVEN.record(1, DRIVEN.t[:300])
    q = log.positions.copy()
    q[150] += 1.0
    log = gh.Recording(log.t, q, inputs=log.inputs, units={"t": "s", "q": "rad", "u": "V"})
    return written(gh.fit(log, angles="q"), tmp_path_factory)


def written(model, factory):
    path = factory.mktemp("report") / "report.html"
    gh.report(model, path)
    return model, path, path.read_text("utf-8")


def test_one_file_that_leads_with_its_warnings_and_keeps_names_as_text(of_a_field):
    text, tags, parser = of_a_field[2], [], HTMLParser()
    parser.handle_starttag = lambda name, attributes: tags.append((name, dict(attributes)))
    parser.feed(text)
    sources = [attributes["src"] for _, attributes in tags if "src" in attributes]
    assert len(sources) >= 6 and all(source.startswith("data:image/png") for source in sources)
    assert not {"script", "link", "a"} & {name for name, _ in tags} and "&lt;script&gt;" in text
    assert text.index("Take care") < text.index("Dissipative") < text.index("<h2>")
    assert "Not available" not in text


@pytest.mark.slow
def test_a_rigs_report_answers_first(of_a_rig):
    text = of_a_rig[2]
    assert re.findall("<h2>(.*?)</h2>", text) == [
        "Numbers to quote",
        "The data and the model",
        "The energy",
        "Modes",
        "Frequency response",
        "Period against amplitude",
        "Formula",
        "Hyperparameters",
        "Candidates",
        "Calibration",
        "Details",
        "To repeat the fit",
    ]
    head = text[: text.index("<img")]
    assert "passed its checks" in head and "a linear model" in head and "Not available" not in text
    value, error = map(float, re.search(r"frequency</td><td>(\S+)\s±\s(\S+) Hz", head).groups())
    assert abs(value - 3 / (2 * np.pi)) < 4 * error < 0.02


@pytest.mark.slow
def test_the_first_figure_shows_the_runs_that_are_scored(of_a_rig):
    model, run = of_a_rig[0], gh.diagnose(of_a_rig[0]).free_run
    whole = gh.plots.data_fit(model).axes[0]
    (t, measured), (_, mean) = (line.get_data() for line in whole.lines)
    np.testing.assert_allclose(t, model.data[0].t, atol=1e-9)
    scored = np.isfinite(mean) & (np.arange(300) != 150)
    error = np.sqrt(np.nanmean((mean - measured)[scored] ** 2)) / np.nanstd(measured[scored])
    assert error == pytest.approx(run.error, rel=0.1)
    assert [patch.get_x() for patch in whole.patches] == [pytest.approx(7.5)]


def test_the_first_figure_of_other_models(fitted):
    predicted, measured = gh.plots.data_fit(fitted).axes[2].lines[0].get_data()
    assert sorted(measured) == sorted(fitted.data.X[:, 2])
    assert 0.07 < np.std(predicted - measured) < 0.14
    paths = gh.TrajectoryGP(record(0, count=3)[0])
    assert len(gh.plots.data_fit(paths).axes) == 4


@pytest.mark.parametrize("name", ["of_a_field", "of_a_rig"])
@pytest.mark.slow
def test_its_lines_repeat_the_fit(name, request, tmp_path, monkeypatch):
    model, _, text = request.getfixturevalue(name)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(gh, "report", lambda *arguments: None)
    gh.save(model, "model.gph" if name == "of_a_field" else "ensemble.gph")
    exec(html.unescape(re.search("<pre>(.*)</pre>", text, re.S)[1]), names := {})
    again, states = names["result"], model.states[:5]
    np.testing.assert_allclose(again.predict_field(states), model.predict_field(states), rtol=0.01)


@pytest.mark.slow
def test_the_lines_for_one_rig_keep_its_kernel_and_what_was_fixed(tmp_path, monkeypatch):
    (log,), _ = DRIVEN.record(1, DRIVEN.t[:200])
    kernel = gpflow.kernels.Periodic(gpflow.kernels.SquaredExponential(), period=2 * np.pi)
    gpflow.set_trainable(kernel.period, False)
    model = gh.MechanicalGP(log, angles="q", kernel=kernel, process_variance=0)
    model.fit()
    assert model.choices["friction"] == "nonlinear"  # though the kernel starts far too small
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(gh, "report", lambda *arguments: None)
    gh.save(model, "model.gph")
    (lines,) = script(Subject(model))
    exec(html.unescape(re.search("<pre>(.*)</pre>", lines, re.S)[1]), names := {})
    again, states = names["result"], model.states[:5]
    assert type(again.kernel) is type(kernel) and not again.process_variance.trainable
    np.testing.assert_allclose(again.predict_field(states)[0], model.predict_field(states)[0], 0.01)


def test_a_section_that_fails_says_why(fitted, tmp_path, monkeypatch):
    def fail(*arguments, **options):
        raise ValueError("no <ink>")

    for name in gh.plots.__all__:
        monkeypatch.setattr(gh.plots, name, fail)
    gh.report(fitted, tmp_path / "report.html")
    text = (tmp_path / "report.html").read_text("utf-8")
    assert text.count("Not available: ValueError: no &lt;ink&gt;.") == 4
    assert "natural frequency" in text and "result.fit()" in text


@pytest.mark.skipif(not shutil.which("chromium"), reason="chromium is not on the PATH")
@pytest.mark.slow
def test_in_a_browser(of_a_field, of_a_rig):
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        for _, path, text in (of_a_field, of_a_rig):
            page, logged, fetched = browser.new_page(viewport={"width": 400, "height": 800}), [], []
            for event in ("console", "pageerror", "dialog"):
                page.on(event, lambda what, logged=logged: logged.append(what))
            page.on("request", lambda request, fetched=fetched: fetched.append(request.url))
            page.goto(path.as_uri())
            assert logged == []
            assert [url for url in fetched if not url.startswith("data:")] == [path.as_uri()]
            drawn = page.evaluate("[...document.images].map(i => i.naturalWidth && i.height)")
            assert len(drawn) == text.count("<figure>") and min(drawn) > 50
            edges = "[...document.querySelectorAll('*')].map(e => e.getBoundingClientRect().right)"
            assert max(page.evaluate(edges)) <= 400
            assert page.evaluate("document.documentElement.scrollWidth") <= 400
        browser.close()
