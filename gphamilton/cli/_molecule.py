"""``gphamilton fit`` and ``gphamilton predict`` for a molecule's frames."""

import io
from argparse import Namespace
from dataclasses import replace

import numpy as np
import pandas as pd

import gphamilton as gh

from .._support.types import Document
from ..data import atom_names
from ..io import holds_molecule
from ._arguments import MAXITER, table_options
from ._output import claim, write_table, write_text
from ._quiet import start_tensorflow
from ._report import ENSEMBLE, MOLECULE_FILES, fit_and_keep, saving_unfinished, write_results

_READING = "energy_unit", "length_unit", "forces_key", "energy_key"
_NOT_FOR_FITS = (
    "max_gap",
    "mass",
    "friction",
    "hold",
    "hidden",
    "structure",
    "model",
    "noise",
    "select",
    "angles",
)


def is_of_frames(arguments: Namespace, path: object) -> bool:
    """Whether the file's name, or a flag, says that it holds frames."""
    has_flag = any(getattr(arguments, flag) for flag in _READING) or arguments.kind == "frames"
    return has_flag or (arguments.kind is None and holds_molecule(str(path)))


def fit(arguments: Namespace) -> None:
    frames, folder = _read(arguments, arguments.data, _NOT_FOR_FITS), arguments.output
    is_plain = arguments.maxiter == MAXITER and not arguments.restarts
    claim((folder / name for name in MOLECULE_FILES + (ENSEMBLE,) * is_plain), arguments.overwrite)
    start_tensorflow()
    result: gh.Ensemble | gh.HamiltonianGP
    if is_plain:
        with saving_unfinished(folder):
            result = gh.fit(frames)
    else:
        result = gh.HamiltonianGP(frames)
        options = {name: getattr(arguments, name) for name in ("restarts", "maxiter", "seed")}
        fit_and_keep(result, folder, **options)
    write_results(result, folder, source=(str(arguments.data), _reading(arguments)))


def predict(arguments: Namespace) -> None:
    """The errors are those of predicting a computed value, so they include the fitted noise."""
    frames, output = _read(arguments, arguments.states, ("at", "reference")), arguments.output
    claim([output], arguments.overwrite)
    start_tensorflow()
    from ..dynamics import ForceField

    model = gh.load(arguments.model)
    field = ForceField(model, f"predicting for {arguments.states}")
    forces, variances = map(np.asarray, model.predict_y(frames))
    energies, energy_std = field.energies(np.asarray(frames))
    if output is None or output.suffix.lower() not in (".xyz", ".extxyz"):
        table = {"frame": np.arange(len(frames)), "energy": energies, "energy_std": energy_std}
        names = (f"f{axis}_{atom}" for atom in atom_names(frames.numbers) for axis in "xyz")
        for name, mean, variance in zip(names, forces.T, variances.T, strict=True):
            table |= {name: mean, f"{name}_std": np.sqrt(variance)}
        return write_table(output, pd.DataFrame(table))
    import ase.io

    images, text = replace(frames, forces=forces, energies=energies).to_atoms(), io.StringIO()
    for atoms, deviation, variance in zip(images, energy_std, variances, strict=True):
        atoms.info["energy_std"] = deviation
        atoms.arrays["forces_std"] = np.sqrt(variance).reshape(-1, 3)
    ase.io.write(text, images, "extxyz")
    write_text(output, text.getvalue())


def _reading(arguments: Namespace) -> Document:
    return {flag: getattr(arguments, flag) for flag in _READING}


def _read(arguments: Namespace, path: str, refused: tuple[str, ...]) -> gh.Frames:
    others = table_options(arguments) | {flag: getattr(arguments, flag) for flag in refused}
    if given := [flag.replace("_", "-") for flag, value in others.items() if value]:
        raise gh.DataError(f"--{given[0]} does not apply, since {path} holds a molecule's frames")
    return gh.read_frames(path, **_reading(arguments))
