"""The sections of a report that only a molecule has."""

from collections.abc import Iterator

import numpy as np

from .. import plots
from ..gp import engine_of, leading
from ..gp.exact import FITTED_ROWS, HamiltonianGP
from ..posterior import traits_of
from ..ridge import HamiltonianRidge
from . import _page as html
from ._answers import with_errors
from ._subject import Subject

_MAP = 40  # grid points along each axis


def numbers(subject: Subject) -> Iterator[str]:
    found, width = subject.diagnostics, len(subject.model.coordinate_names)
    rows = [("data", dict(subject.summary().facts)["data"])]
    for name, unit, own in (
        ("forces", "meV/Å", slice(width)),
        ("energies", "meV", slice(width, None)),
    ):
        if (is_seen := np.isfinite(found.residuals[:, own])).any():
            error = 1e3 * np.abs(found.residuals[:, own][is_seen]).mean()
            rows.append((f"mean absolute error of the {name}", f"{error:.3g} {unit}"))
    yield html.pairs(rows)
    yield html.tag(
        "small",
        "Each frame is predicted from the others. The hyperparameters have seen it, so new frames "
        "err somewhat more, and so do those from a hotter run.",
    )


def atoms(subject: Subject) -> Iterator[str]:
    caption = "More frames help most where the atoms are darkest."
    yield subject.figure(plots.atoms(subject.model, subject.diagnostics), caption, "atoms")


def energy(subject: Subject) -> Iterator[str]:
    if len(traits_of(subject.model).numbers) < 3:
        yield html.tag("p", "A diatomic molecule has one coordinate, and so no map.")
        return
    best, ridge = leading(subject.model), None
    caption = "The learned energy along the two coordinates that vary most, and how sure it is."
    if isinstance(best, HamiltonianGP) and engine_of(best).solver.observed <= FITTED_ROWS:
        ridge = HamiltonianRidge.from_gp(best)
    else:
        caption += " The ridge estimate is left out, since it would take as long as the fit."
    drawn = plots.uncertainty_map(subject.model, ridge, resolution=_MAP)
    yield subject.figure(drawn, caption, "uncertainty_map")


def frequencies(subject: Subject) -> Iterator[str]:
    table = subject.modes[["frequency", "frequency_std"]].copy()
    table.insert(0, "mode", table.index + 1)
    yield html.table(with_errors(table))
    text = (
        "They are for the geometry that the lowest frame relaxes to; a negative one is imaginary."
    )
    yield html.tag("small", f"{text} Each ± is one standard deviation.")


def hyperparameters(subject: Subject) -> Iterator[str]:
    caption = "X is any element but hydrogen. Those of one sort share the mean of their prior."
    yield subject.figure(plots.hyperparameters(subject.model), caption)
