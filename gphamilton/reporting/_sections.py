"""The body of a report. Each function yields the HTML of one section."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from .. import plots
from ..data import with_unit
from ..errors import GPHamiltonError
from ..gp import engine_of, leading
from ..gp.exact import HamiltonianGP
from ..posterior import traits_of
from ..readouts import backbone, formula_of, resting_state, stationary_points
from ..ridge import HamiltonianRidge
from ..studies import Ensemble, parts_of
from . import _page as html
from ._answers import with_errors
from ._subject import Subject

_MAP, _PORTRAIT = 56, 32  # grid points along each axis
_MOST_CANDIDATES = 10
_MOST_SAMPLED = 20_000  # measured numbers
_ABOUT_DATA = (
    "data",
    "at",
    "units",
    "notes",
    "samples",
    "glitches",
    "clipped",
    "cut out",
    "links",
    "unobserved",
)


def data_fit(subject: Subject) -> Iterator[str]:
    if subject.diagnostics.measured is None:
        caption = "Each run is given only its first samples, and any inputs."
    else:
        caption = "A good model has about 95% of the dots on their bars."
    yield subject.figure(plots.data_fit(subject.diagnostics), caption)


def energy(subject: Subject) -> Iterator[str]:
    model = subject.thinned
    best = leading(subject.model)
    truth = subject.truth
    if len(model.coordinate_names) > 1:
        ridge, caption = None, "The learned energy, and how sure it is."
        if type(best) is HamiltonianGP:
            ridge = HamiltonianRidge.from_gp(best)
        else:
            caption += " There is no ridge estimate, since that needs the exact model of a field."
        drawn = plots.uncertainty_map(model, ridge, truth=truth, resolution=_MAP)
        yield subject.figure(drawn, caption, "uncertainty_map")
    if traits_of(model).has_mechanics:
        caption = "The potential, the mass, the friction, and any curve from command to force."
        yield subject.figure(plots.rig(model), caption, "rig")
    caption = "The energy along one coordinate."
    yield subject.figure(plots.energy_cut(model, truth=truth), caption, "energy_cut")
    if len(model.coordinate_names) > 1:
        drawn = plots.phase_portrait(model, resolution=_PORTRAIT)
        yield subject.figure(drawn, "The learned motion.", "phase_portrait")


def modes(subject: Subject) -> Iterator[str]:
    model, found = subject.model, subject.modes
    positions = traits_of(model).positions
    if len(found):
        single = ["shape_" + name + end for name in positions for end in ("", "_std")]
        found = found.drop(columns=single) if len(positions) == 1 else found
        own = ["equilibrium", "stable", "probability", "energy", "energy_std"]
        own += [name + end for name in model.coordinate_names for end in ("", "_std")]
        yield html.table(with_errors(found[own].drop_duplicates("equilibrium")))
        yield html.table(with_errors(found.drop(columns=[*own[1:], "certain"])))
    if traits_of(model).has_mechanics and len(found):
        yield subject.figure(plots.spectrum(model, found), "Where the modes lie in the data.")
        if len(positions) > 1 and found["frequency"].any():
            yield subject.figure(plots.mode_shapes(found), "How far each mode moves each sensor.")


def landscape(subject: Subject) -> Iterator[str]:
    if subject.modes.empty:
        return
    points = stationary_points(subject.modes).reset_index()
    numbers = [
        name + end for name in (*subject.model.coordinate_names, "energy") for end in ("", "_std")
    ]
    points = points[["equilibrium", "kind", *numbers, "probability"]]
    points.attrs = subject.modes.attrs
    yield html.table(with_errors(points.rename(columns={"equilibrium": "number"})))
    if len(found := subject.likely_barriers):
        caption = "Energies are counted from the lowest minimum. A question mark means not certain."
        yield subject.figure(plots.barriers(found, subject.modes), caption)
        ends = found["end"].astype("string").fillna("beyond the data")
        yield html.table(with_errors(found.assign(end=ends)))


def frequency_response(subject: Subject) -> Iterator[str]:
    caption = (
        "The lines are for small swings about rest. The dots are the data's own response at the "
        "recorded amplitudes, which differs if the rig is nonlinear."
    )
    yield subject.figure(plots.frequency_response(subject.model), caption)


def backbones(subject: Subject) -> Iterator[str]:
    model = subject.model
    positions = np.hsplit(model.states - resting_state(model), 2)[0]
    for mode, offsets in enumerate(positions.T):
        reach = max(min(offsets.max(), -offsets.min()), offsets.std())
        found = backbone(model, reach * np.linspace(0.1, 0.8, 6), draws=60, mode=mode)
        if positions.shape[1] > 1:
            yield html.tag("h3", f"Mode {mode + 1}")
        caption = "The amplitude is the peak displacement from rest."
        yield subject.figure(plots.backbone(found), caption)
        yield html.table(with_errors(found))


def formula(subject: Subject) -> Iterator[str]:
    yield formula_of(subject.model)._repr_html_()


def couplings(subject: Subject) -> Iterator[str]:
    caption = "How strongly each pair of positions interacts."
    yield subject.figure(plots.couplings(subject.model), caption)


def hyperparameters(subject: Subject) -> Iterator[str]:
    model = subject.model
    count = engine_of(leading(subject.model)).solver.observed
    has_draws = isinstance(model, Ensemble) and parts_of(model).sample is not None
    if count > _MOST_SAMPLED and not has_draws:
        raise GPHamiltonError(
            f"on {count:,} measured numbers their posterior takes as long as the fit. Call "
            "gphamilton.plots.hyperparameters(result) to draw it"
        )
    caption = "Where a posterior is much narrower than its prior, the data fix that hyperparameter."
    yield subject.figure(plots.hyperparameters(subject.model), caption)


def candidates(subject: Subject) -> Iterator[str]:
    if not isinstance(subject.model, Ensemble):
        yield html.tag("p", "One model was fitted. gphamilton.fit would compare several.")
        return
    table = subject.model.table
    shown = table[:_MOST_CANDIDATES]
    if "change" in table:
        words = shown["change"]
    else:
        noise = shown["noise"].str.replace("_", "-")
        words = shown["kernel"] + "; " + noise + " noise; " + shown["structure"]
    weights = shown["weight"].map("{:.0%}".format)
    yield html.table(pd.DataFrame({"candidate": words, "weight": weights}))
    if len(table) > len(shown):
        yield html.tag("p", f"Of {len(table)} candidates, those not shown have no weight.")


def calibration(subject: Subject) -> Iterator[str]:
    caption = "Whether the error bars hold for single measurements that were left out."
    yield subject.figure(plots.calibration(subject.diagnostics), caption, "calibration")


def details(subject: Subject) -> Iterator[str]:
    model = subject.model
    summary = subject.summary()
    states = subject.model.states
    ranges = {"least": states.min(axis=0), "most": states.max(axis=0)}
    coordinates = [with_unit(name, model.units) for name in model.coordinate_names]
    yield html.tag("h3", "The data as read")
    yield html.pairs(row for row in summary.facts if row[0] in _ABOUT_DATA)
    if not traits_of(model).numbers:
        yield html.table(pd.DataFrame({"coordinate": coordinates} | ranges))
    yield html.tag("h3", "The model")
    yield html.pairs(row for row in summary.facts if row[0] not in _ABOUT_DATA)
    yield html.table(pd.DataFrame(summary.parameters, columns=["parameter", "value", ""]))
    yield from (html.tag("p", note) for note in subject.diagnostics.notes)
