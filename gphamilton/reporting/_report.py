"""``report``: all that a fit has to say, in one file."""

from collections.abc import Callable, Iterator

import matplotlib.pyplot as plt

from .._support.progress import tracked
from .._support.types import FilePath
from ..errors import GPHamiltonError, catching
from ..io import check_writable, replacing
from ..plots import _within_width
from ..posterior import Predictor, checked, traits_of
from . import _answers, _molecule, _sections
from . import _page as html
from ._script import script
from ._subject import Subject

_WIDTH = 7.0  # inches: wider figures are hard to read on a phone

_Section = Callable[[Subject], Iterator[str]]


def report(model: Predictor, path: FilePath) -> None:
    """Writes one HTML file with no outside resources, for a model or an ``Ensemble``.

    It opens with a verdict, any warnings and the numbers to quote, and then draws the data with the
    model over them. The energy, the modes, a driven rig's frequency response, the hyperparameters,
    the candidates and the lines that repeat the fit follow. A section that cannot be made says why.
    A gradient system has its minima, saddles and barriers in place of modes. A whole family is
    shown at the median of its parameters. A molecule has its least sure atoms, and its frequencies.

    >>> gh.report(rig, "report.html")
    """
    subject = Subject(checked(model))
    check_writable(path)
    write_report(subject, path)


def write_report(subject: Subject, path: FilePath) -> None:
    with _within_width(_WIDTH):
        sections = tracked(list(_contents(subject.model).items()), "Reporting", "sections")
        body = [part for title, build in sections for part in _section(title, build, subject)]
    name = "" if subject.source is None else f": {subject.source[0]}"
    with replacing(path) as stream:
        stream.write(html.page(f"What the fit found{name}", body).encode(errors="replace"))


def _contents(model: Predictor) -> dict[str, _Section]:
    traits = traits_of(model)
    if traits.numbers:
        return {
            "": _answers.verdict,
            "Numbers to quote": _molecule.numbers,
            "The data and the model": _sections.data_fit,
            "Calibration": _sections.calibration,
            "The least sure atoms": _molecule.atoms,
            "The energy": _molecule.energy,
            "Harmonic frequencies": _molecule.frequencies,
            "Hyperparameters": _molecule.hyperparameters,
            "Details": _sections.details,
            "To repeat the fit": script,
        }
    width = len(model.coordinate_names)
    swings = (width == 2 and not traits.is_landscape) or traits.is_modal
    sections = {
        "": _answers.verdict,
        "Numbers to quote": _answers.numbers,
        "The data and the model": _sections.data_fit,
        "The energy": _sections.energy,
        "Minima, saddles and barriers": _sections.landscape if traits.is_landscape else None,
        "Modes": None if traits.is_landscape else _sections.modes,
        "Frequency response": _sections.frequency_response if traits.inputs else None,
        "Period against amplitude": _sections.backbones if swings else None,
        "Formula": _sections.formula,
        "Couplings": _sections.couplings if width > 5 and not traits.is_landscape else None,
        "Hyperparameters": _sections.hyperparameters,
        "Candidates": _sections.candidates,
        "Calibration": _sections.calibration,
        "Details": _sections.details,
        "To repeat the fit": script,
    }
    return {title: build for title, build in sections.items() if build is not None}


def _section(title: str, build: _Section, subject: Subject) -> list[str]:
    """A section's HTML. Its warnings, and why any part of it cannot be made, are written where it
    stands."""
    parts, figures = [], set(plt.get_fignums())
    with catching() as caught:
        try:
            for part in build(subject):
                parts.append(part)
        except Exception as error:  # whatever it is, the other sections are still wanted
            kind = "" if isinstance(error, GPHamiltonError) else f"{type(error).__name__}: "
            parts.append(html.tag("p", f"Not available: {kind}{error}."))
            subject.incomplete.append(title or "Verdict")
            for number in set(plt.get_fignums()) - figures:
                plt.close(number)
    if texts := list(dict.fromkeys(caught)):
        parts.insert(0, html.verdict("Take care:", texts))
    return [html.tag("h2", title), *parts] if title else parts
