"""The folder of results that ``fit`` and ``demo`` write."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import gphamilton as gh

from .._support.progress import Interrupted, keeping
from ..errors import warn
from ..io import replacing
from ._output import write_text

if TYPE_CHECKING:
    from ..gp import EnergyModel
    from ..systems import System

MODEL, ENSEMBLE, SUMMARY = "model.gph", "ensemble.gph", "summary.txt"
REPORT = "report.html"
FILES = (
    MODEL,
    REPORT,
    SUMMARY,
    "uncertainty_map.png",
    "phase_portrait.png",
    "energy_cut.png",
    "calibration.png",
)
RIG_FILES = ("rig.png",)
MOLECULE_FILES = MODEL, REPORT, SUMMARY, "uncertainty_map.png", "atoms.png", "calibration.png"


@contextmanager
def saving_unfinished(folder: Path) -> Iterator[None]:
    """After an interrupt, the best model so far is saved."""
    try:
        yield
    except Interrupted as stop:
        folder.mkdir(parents=True, exist_ok=True)
        gh.save(stop.best, folder / MODEL)
        warn(f"the unfinished fit is saved as {folder / MODEL}")
        raise


def fit_and_keep(model: "EnergyModel", folder: Path, **options: Any) -> None:
    with saving_unfinished(folder), keeping(lambda: model):
        model.fit(**options)


def write_results(
    model: "EnergyModel | gh.Ensemble",
    folder: Path,
    truth: "System | None" = None,
    more: str = "",
    source: tuple[str, Mapping[str, object]] | None = None,
) -> None:
    from ..reporting import Subject, write_report

    folder.mkdir(parents=True, exist_ok=True)
    best = model.best if isinstance(model, gh.Ensemble) else model
    saved = {MODEL: best} if best is model else {MODEL: best, ENSEMBLE: model}
    for name, each in saved.items():
        gh.save(each, folder / name)
    subject = Subject(model, source, truth)
    text = f"{model.summary()}\n\n{subject.diagnostics}\n{more}"
    write_text(folder / SUMMARY, text)
    print(text)
    write_report(subject, folder / REPORT)
    for name, content in subject.images.items():
        with replacing(folder / f"{name}.png") as stream:
            stream.write(content)
    written = [*saved, SUMMARY, *(f"{name}.png" for name in subject.images), REPORT]
    print(f"Wrote {', '.join(written)} to {folder}")
    if subject.incomplete:
        print(f"The report says why these parts are incomplete: {'; '.join(subject.incomplete)}")
    if best is model and (folder / ENSEMBLE).exists():
        warn(f"{folder / ENSEMBLE} is left from an earlier fit")
    result, quiet = best.fit_result, (gh.FitStatus.CONVERGED, gh.FitStatus.UNEXPLAINED)
    if result is not None and result.status not in quiet:  # the fit has warned of the second
        warn(result.message)
