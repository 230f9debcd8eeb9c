"""``gphamilton fit``."""

import math
from argparse import Namespace
from typing import TYPE_CHECKING, Any

import gphamilton as gh

from .._support.deadline import time_limited
from .._support.types import Document
from ..data import FieldData, Recording, Trajectories, admitted, as_angles, state_names
from . import _molecule
from ._arguments import MAXITER, table_options
from ._output import claim, write_table
from ._quiet import start_tensorflow
from ._report import ENSEMBLE, FILES, RIG_FILES, fit_and_keep, saving_unfinished, write_results

if TYPE_CHECKING:
    from ..gp import EnergyModel

_TABLE = "selection.csv"
_RIG_FLAGS = ("mass", "friction", "hold")
# Each of these names one model, or steers the search of one.
_MODEL_FLAGS = ("model", "noise", "structure", "select", "restarts", *_RIG_FLAGS)


def run(arguments: Namespace) -> None:
    with time_limited(arguments.time_limit or math.inf):
        _fit(arguments)


def _fit(arguments: Namespace) -> None:
    if _molecule.is_of_frames(arguments, arguments.data):
        return _molecule.fit(arguments)
    if arguments.select and (arguments.noise or arguments.model):
        raise gh.DataError("--select makes these choices itself, so do not pass --noise or --model")
    data = gh.read_table(arguments.data, kind=arguments.kind, **table_options(arguments))
    options = {name: getattr(arguments, name) for name in ("restarts", "maxiter", "seed")}
    if isinstance(data, gh.FieldData):
        _refuse(arguments, ("max_gap",), "a field")
    if arguments.hidden is not None and not isinstance(data, list):
        raise gh.DataError(f"--hidden does not apply, since {arguments.data} holds momenta")
    if arguments.maxiter == MAXITER and not any(getattr(arguments, flag) for flag in _MODEL_FLAGS):
        return _fit_ensemble(arguments, data)
    if isinstance(data, list):
        _refuse(arguments, ("structure", "model", "noise"), "positions with no momenta")
        return _fit_rig(arguments, data, options)
    _refuse(arguments, _RIG_FLAGS, "momenta")
    if arguments.model and isinstance(data, gh.Trajectories):
        raise gh.DataError(f"--model is for a field, but {arguments.data} holds trajectories")
    angles = as_angles(arguments.angles, data.names)
    files = (*FILES, _TABLE) if arguments.select else FILES
    claim((arguments.output / name for name in files), arguments.overwrite)
    start_tensorflow()
    structure = arguments.structure and getattr(gh.structures, arguments.structure.title())()
    if arguments.select:
        with saving_unfinished(arguments.output):
            selection = gh.select_kernel(
                data, angles=angles, structure=structure, max_gap=arguments.max_gap
            )
        write_table(arguments.output / _TABLE, selection.table)
        print(f"{selection}\n")
        model = selection.best
    else:
        model = _model(
            data,
            angles,
            arguments.model,
            arguments.max_gap,
            noise=arguments.noise or "shared",
            structure=structure,
        )
    if arguments.restarts or not arguments.select:
        fit_and_keep(model, arguments.output, **options)
    write_results(model, arguments.output, source=_source(arguments))


def _source(arguments: Namespace) -> tuple[str, Document]:
    return str(arguments.data), {"kind": arguments.kind, **table_options(arguments)}


def _refuse(arguments: Namespace, flags: tuple[str, ...], contents: str) -> None:
    if given := [f"--{flag.replace('_', '-')}" for flag in flags if getattr(arguments, flag)]:
        raise gh.DataError(f"{given[0]} does not apply, since {arguments.data} holds {contents}")


def _fit_ensemble(arguments: Namespace, data: FieldData | Trajectories | list[Recording]) -> None:
    files = FILES + RIG_FILES if isinstance(data, list) else FILES
    folder = arguments.output
    angles = as_angles(
        arguments.angles, state_names(data[0]) if isinstance(data, list) else data.names
    )
    claim((folder / name for name in (*files, ENSEMBLE)), arguments.overwrite)
    start_tensorflow()
    with saving_unfinished(folder):
        ensemble = gh.fit(
            data,
            angles=angles,
            seed=arguments.seed,
            max_gap=arguments.max_gap,
            hidden=arguments.hidden,
        )
    print(f"{ensemble}\n")
    write_results(ensemble, folder, source=_source(arguments))


def _fit_rig(arguments: Namespace, data: list[Recording], options: Document) -> None:
    angles = as_angles(arguments.angles, state_names(data[0]))
    claim((arguments.output / name for name in FILES + RIG_FILES), arguments.overwrite)
    start_tensorflow()
    choices: Document = {flag: getattr(arguments, flag) or "auto" for flag in _RIG_FLAGS}
    model = gh.MechanicalGP(
        data, angles=angles, max_gap=arguments.max_gap, hidden=arguments.hidden, **choices
    )
    fit_and_keep(model, arguments.output, **options)
    write_results(model, arguments.output, source=_source(arguments))


def _model(
    data: FieldData | Trajectories,
    angles: tuple[int, ...],
    kind: str | None,
    max_gap: float | None,
    **options: Any,
) -> "EnergyModel":
    from ..gp.exact import suits_exact
    from ..kernels._internal import smooth

    if isinstance(data, gh.Trajectories):
        return gh.TrajectoryGP(data, angles=angles, max_gap=max_gap, **options)
    data = admitted(data, angles)
    kernel = smooth(range(len(data.names + data.parameter_names)), angles) if angles else None
    if kind is None and not suits_exact(data):
        kind = "sparse"
        print(
            f"{len(data.Z):,} states are too many for the exact model; using the sparse one.\n",
            flush=True,
        )
    return (gh.SparseHamiltonianGP if kind == "sparse" else gh.HamiltonianGP)(
        data, kernel, **options
    )
