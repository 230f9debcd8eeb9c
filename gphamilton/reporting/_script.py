"""The lines of Python that repeat a fit."""

import inspect
from collections.abc import Iterator, Mapping

import numpy as np

from ..gp import EnergyModel, engine_of, leading
from ..posterior import traits_of
from ..studies import Ensemble, parts_of
from . import _page as html
from ._subject import Subject

_FIT_DEFAULTS = {
    "angles": [],
    "seed": 0,
    "max_gap": None,
    "hidden": None,
    "screen": True,
    "time_limit": None,
}


def script(subject: Subject) -> Iterator[str]:
    yield html.tag("pre", "\n".join(_lines(subject)))


def _lines(subject: Subject) -> Iterator[str]:
    """What cannot be written down, such as a kernel of the user's, comes from the saved fit."""
    model = subject.model
    is_average = isinstance(model, Ensemble)
    calls, uses_saved = (
        _fit_lines(model) if isinstance(model, Ensemble) else _model_lines(leading(model))
    )
    yield "import gphamilton as gh"
    yield ""
    if subject.source is None or uses_saved:
        name = "ensemble.gph" if is_average else "model.gph"
        yield f"saved = gh.load({name!r})  # this fit, as gh.save wrote it"
    if subject.source is None:
        yield "data = saved.data"
    else:
        path, options = subject.source
        given = {name: repr(value) for name, value in options.items() if value is not None}
        reader = "gh.read_frames" if traits_of(model).numbers else "gh.read_table"
        yield f"data = {_call(reader, repr(path), given)}"
    yield from calls
    yield 'gh.report(result, "report.html")'


def _fit_lines(result: Ensemble) -> tuple[list[str], bool]:
    """The lines that repeat a fit, and whether they need the saved fit."""
    lines, arguments = [], parts_of(result).arguments
    if arguments is None:
        lines.append("# This fit's file does not say what its arguments were.")
        arguments = {"angles": list(getattr(result.best, "angles", ()))}
    given = {
        name: repr(arguments[name])
        for name, default in _FIT_DEFAULTS.items()
        if arguments.get(name, default) != default
    }
    if arguments.get("structure"):
        given["structure"] = "saved.best.structure"
    if arguments.get("candidates"):
        given["candidates"] = "[saved.best]"
    uses_saved = "structure" in given or "candidates" in given
    return [*lines, f"result = {_call('gh.fit', 'data', given)}"], uses_saved


def _model_lines(model: EnergyModel) -> tuple[list[str], bool]:
    takes = inspect.signature(type(model)).parameters
    given = {
        name: repr(np.asarray(value).tolist())
        for name, value in engine_of(model).solver.arguments.items()
        if not np.array_equal(value, takes[name].default)
    }
    if not traits_of(model).has_mechanics:
        given |= {name: f"saved.{name}" for name in ("kernel", "mean_function", "structure")}
        if model.noise_variance.shape.rank:
            given["noise"] = repr("per_component")
    elif traits_of(model).has_own_kernel:
        given["kernel"] = "saved.kernel"
    lines = [f"result = {_call(f'gh.{type(model).__name__}', 'data', given)}"]
    held = [
        name
        for name in ("likelihood", "process_variance", "energy_variance")
        if getattr(model, name, None) is not None and not getattr(model, name).trainable_variables
    ]
    lines += [f"result.{name} = saved.{name}  # it was held fixed" for name in held]
    return [*lines, "result.fit()"], "kernel" in given or bool(held)


def _call(function: str, first: str, options: Mapping[str, str]) -> str:
    return f"{function}({', '.join([first, *(f'{k}={v}' for k, v in options.items())])})"
