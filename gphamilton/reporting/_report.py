"""``report``: all that a fit has to say, in one file."""

import warnings
from collections.abc import Callable, Iterator, Mapping

import numpy as np
import pandas as pd

from .. import plots
from .._names import counted, with_unit
from .._types import FilePath
from ..errors import GPHamiltonError, GPHamiltonWarning
from ..gp import leading
from ..gp.mechanical import RigPredictor, is_modal
from ..io import replacing
from ..posterior import Predictor
from ..readouts import backbone, formula, modes, resting_state
from ..studies import Diagnostics, Ensemble, diagnose
from . import _page as html
from ._figures import png, usual_figures

_CAPTIONS = {
    "rig": "The potential, the mass, the friction, and any curve from command to force.",
    "uncertainty_map": "The learned energy, and how sure it is.",
    "phase_portrait": "The learned motion.",
    "energy_cut": "The energy along one coordinate.",
    "calibration": "Whether the error bars hold for measurements that were left out.",
}
_ABOUT_DATA = (
    "data",
    "units",
    "notes",
    "samples",
    "glitches",
    "clipped",
    "cut out",
    "links",
    "unobserved",
)
_CANDIDATES = ["kernel", "noise", "structure", "weight", "integrated_evidence", "status"]


def report(model: Predictor, path: FilePath) -> None:
    """Writes one HTML file with no outside resources, for a model or an ``Ensemble``.

    It has the verdict and any warnings, the data as read, the figures, the modes, the backbone and
    the formula, the candidates and the hyperparameters.
    """
    diagnostics = diagnose(model)
    write_report(model, path, diagnostics, usual_figures(model, diagnostics))


def write_report(
    model: Predictor, path: FilePath, diagnostics: Diagnostics, figures: Mapping[str, bytes]
) -> None:
    summary = (model if isinstance(model, Ensemble) else leading(model)).summary()
    facts, states = pd.DataFrame(summary.facts), model.states
    ranges = {"least": states.min(axis=0), "most": states.max(axis=0), "spread": states.std(axis=0)}
    coordinates = [with_unit(name, model.units) for name in model.coordinate_names]
    count = len(diagnostics.warnings)
    headline = (
        f"Take care: the fit has {counted(count, 'warning')}."
        if count
        else "The fit passed its checks."
    )
    has_backbone = states.shape[1] == 2 or is_modal(model)
    body = [
        html.verdict(headline, diagnostics.warnings),
        html.tag(
            "p",
            f"Each left out in turn, the measurements are predicted with an RMSE of "
            f"{diagnostics.rmse:.3g}, and {diagnostics.coverage:.0%} of them lie inside their 95% "
            "intervals.",
        ),
        html.tag("h2", "The data as read"),
        html.table(facts[facts[0].isin(_ABOUT_DATA)], header=False),
        html.table(pd.DataFrame({"coordinate": coordinates} | ranges)),
        html.tag("h2", "Figures"),
        *(html.image(content, _CAPTIONS[name]) for name, content in figures.items()),
        *_section("Modes", _modes, model),
        *(_section("Period against amplitude", _backbone, model) if has_backbone else ()),
        *_section("Formula", _formula, model),
        *(_section("Couplings", _couplings, model) if states.shape[1] > 5 else ()),
        html.tag("h2", "Candidates"),
        html.table(model.table[_CANDIDATES])
        if isinstance(model, Ensemble)
        else html.tag("p", "One model was fitted. gphamilton.fit would compare several."),
        html.tag("h2", "Model and hyperparameters"),
        html.table(facts[~facts[0].isin(_ABOUT_DATA)], header=False),
        html.table(pd.DataFrame(summary.parameters, columns=["parameter", "value", ""])),
        *(html.tag("p", note) for note in diagnostics.notes),
    ]
    with replacing(path) as stream:
        stream.write(html.page("The learned energy", body).encode())


def _section(
    title: str, build: Callable[[Predictor], Iterator[str]], model: Predictor
) -> list[str]:
    """A read-out's warnings, or the reason that there is none, are written where it stands."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", GPHamiltonWarning)
        try:
            parts = list(build(model))
        except GPHamiltonError as error:
            parts = [html.tag("p", f"Not available: {error}.")]
    texts = list(dict.fromkeys(str(w.message) for w in caught if w.category is GPHamiltonWarning))
    return [html.tag("h2", title), *[html.verdict("Take care:", texts)] * bool(texts), *parts]


def _modes(model: Predictor) -> Iterator[str]:
    if len(found := modes(model)):
        yield html.table(_with_errors(found))
        yield html.image(png(plots.modes(found)), "A frequency counts whole cycles.")
        if isinstance(model, RigPredictor):
            yield html.image(png(plots.spectrum(model, found)), "Where the modes lie in the data.")
        if sum(name.startswith("shape_") for name in found) > 2 and found["frequency"].any():
            yield html.image(png(plots.mode_shapes(found)), "How far each mode moves each sensor.")


def _backbone(model: Predictor) -> Iterator[str]:
    positions = np.hsplit(model.states - resting_state(model), 2)[0]
    for mode, offsets in enumerate(positions.T):
        reach = max(min(offsets.max(), -offsets.min()), offsets.std())
        found = backbone(model, reach * np.linspace(0.1, 0.9, 7), draws=60, mode=mode)
        caption = "The amplitude is the peak displacement from rest."
        if positions.shape[1] > 1:
            yield html.tag("h3", f"Mode {mode + 1}")
        yield html.table(_with_errors(found))
        yield html.image(png(plots.backbone(found)), caption)


def _formula(model: Predictor) -> Iterator[str]:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the terms do not suffice")  # it says so itself
        found = formula(model)
    yield f'<div class="wide">{found._repr_html_()}</div>'
    if len(found.table):
        yield html.image(png(plots.formula(found)), "The terms that the data support.")


def _couplings(model: Predictor) -> Iterator[str]:
    yield html.image(png(plots.couplings(model)), "How strongly each pair of positions interacts.")


def _with_errors(frame: pd.DataFrame) -> pd.DataFrame:
    """Each column and its ``_std`` as one, headed with its unit."""
    shown = frame.copy()
    for name in [name for name in frame if f"{name}_std" in frame]:
        shown[name] = list(map(_quoted, frame[name], shown.pop(f"{name}_std")))
    return shown.rename(columns=lambda name: with_unit(name, frame.attrs.get("units", {})))


def _quoted(value: float, error: float) -> str:
    """With the digits that the error allows."""
    if not error > 0:
        return "" if np.isnan(value) else f"{value:.4g}"
    places = 1 - int(np.floor(np.log10(error)))
    shown = [f"{round(x, places) + 0.0:.{max(places, 0)}f}" for x in (value, error)]
    return "\N{NO-BREAK SPACE}±\N{NO-BREAK SPACE}".join(
        shown if places < 9 else [f"{value:.4g}", f"{error:.2g}"]
    )
