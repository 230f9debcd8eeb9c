"""Files of a molecule's frames. Needs no TensorFlow."""

import zipfile
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .._support import limits
from .._support.types import FilePath
from ..data import ENERGY_KEYS, FORCES_KEYS, Array, Frames, commonest_molecule
from ..errors import DataError, warn
from ..molecules import energy_units, length_units, size_of
from .tables.formats import read_npz

# The arrays of atomic numbers, positions, forces and energies.
_REVISED_MD17, _SGDML = ("nuclear_charges", "coords", "forces", "energies"), ("z", "R", "F", "E")
# Formats that ASE reads by unpickling, by running code, or from a server.
_UNSAFE = {"bundletrajectory", "py", "mysql", "postgresql", "gpw"}
# Formats that hold whatever their writer put in. ASE converts the others to eV and Å.
_UNITLESS = {"extxyz", "xyz"}
# Suffixes by which the commands know a file of frames.
_SUFFIXES = {".xyz", ".extxyz", ".traj"}


class _Units(NamedTuple):
    """The units that a file states or that its kind implies; None where they have to be assumed."""

    energy: str | None
    length: str | None
    usual_energy: str = "eV"


def read_frames(
    path: FilePath,
    *,
    energy_unit: str | None = None,
    length_unit: str | None = None,
    forces_key: str | None = None,
    energy_key: str | None = None,
) -> Frames:
    """The frames in any file that ASE reads, or in an ``.npz`` of sGDML or of revised MD17.

    Forces are those under ``forces``, ``force`` or ``REF_forces``, and energies those under
    ``energy`` or ``REF_energy``. Constrained atoms keep their computed forces. Frames with other
    atoms than most, or in another order, are left out and counted. Periodic systems are refused,
    but a large empty box is not one.

    Returns ``Frames`` in eV and Å, whose ``notes`` say which units were assumed.

    :param energy_unit: the file's, such as ``"eV"``, ``"kcal/mol"``, ``"kJ/mol"`` or ``"Hartree"``.
    :param length_unit: such as ``"Angstrom"`` or ``"Bohr"``. Forces are in the one per the other.
    :param forces_key: the name of the forces, if it is another.
    :param energy_key: the same for the energies.

    >>> import ase.io
    >>> ase.io.write("water.xyz", frames.to_atoms())
    >>> len(gh.read_frames("water.xyz"))
    20
    """
    file = Path(path).expanduser()
    try:
        limits.check_size(file.stat().st_size, path, limits.FILE_BYTES)
        frames, own = (_from_npz if zipfile.is_zipfile(file) else _from_ase)(
            file, forces_key, energy_key
        )
    except DataError:
        raise
    except Exception as error:  # in ASE's many parsers, damage shows as any kind of error
        cause = getattr(error, "strerror", None) or f"{type(error).__name__}: {error}"
        raise DataError(f"cannot read frames from {path}: {cause}") from error
    return _converted(
        frames,
        own._replace(energy=energy_unit or own.energy, length=length_unit or own.length),
        path,
    )


def holds_molecule(path: FilePath) -> bool:
    """Whether a file's name, or the names in an ``.npz``, say that it holds frames."""
    file = Path(path).expanduser()
    if not file.is_file() or not zipfile.is_zipfile(file):
        return bool(_SUFFIXES & {suffix.lower() for suffix in file.suffixes[-2:]})
    try:
        with zipfile.ZipFile(file) as archive:
            return _layout([name.removesuffix(".npy") for name in archive.namelist()]) is not None
    except zipfile.BadZipFile:  # the reader of tables says so
        return False


def _layout(names: list[str]) -> tuple[str, str, str, str] | None:
    return next((keys for keys in (_REVISED_MD17, _SGDML) if set(keys[:2]) <= set(names)), None)


def _from_npz(file: Path, forces_key: str | None, energy_key: str | None) -> tuple[Frames, _Units]:
    with zipfile.ZipFile(file) as archive:
        found = read_npz(archive, limits.Budget(file, file.stat().st_size))
    arrays: dict[str, Array] = {k: v for k, v in found.items() if isinstance(v, np.ndarray)}
    if (keys := _layout(list(arrays))) is None:
        raise DataError(
            f"{file} has the arrays {', '.join(found)}, but frames need nuclear_charges and coords "
            "as in revised MD17, or z and R as in sGDML"
        )
    for key in (forces_key, energy_key):
        if key is not None and key not in arrays:
            raise DataError(f"{file} has no array {key!r}, only {', '.join(arrays)}")
    results = arrays.get(forces_key or keys[2]), arrays.get(energy_key or keys[3])
    frames = Frames(arrays[keys[0]], arrays[keys[1]], *results)
    if keys is _REVISED_MD17:
        return frames, _Units("kcal/mol", "Angstrom")
    stated = (
        arrays[key].astype(str).item() if key in arrays else "" for key in ("e_unit", "r_unit")
    )
    return frames, _Units(next(stated) or None, next(stated) or None, "kcal/mol")


def _from_ase(file: Path, forces_key: str | None, energy_key: str | None) -> tuple[Frames, _Units]:
    import ase.io

    if (kind := ase.io.formats.filetype(str(file.absolute()))) in _UNSAFE:
        raise DataError(f"{file} is of the format {kind}, which could run code; save it as .xyz")
    images = list(ase.io.iread(str(file.absolute()), ":", kind, do_not_split_by_at_sign=True))
    if not images:
        raise DataError(f"{file} holds no frame")
    keys = [forces_key] if forces_key else FORCES_KEYS, [energy_key] if energy_key else ENERGY_KEYS
    frames = commonest_molecule(images, *keys)
    for key, found, stored in (
        (forces_key, frames.forces, images[-1].arrays),
        (energy_key, frames.energies, images[-1].info),
    ):
        if key is not None and found is None:
            names = [*stored, *getattr(images[-1].calc, "results", ())]
            raise DataError(f"{file} has no {key!r}, only {', '.join(names) or 'positions'}")
    vectors = [k for k, v in images[-1].arrays.items() if "force" in k.lower() and v.ndim == 2]
    if frames.forces is None and vectors:
        warn(f"no forces were read from {file}; for its {vectors[0]!r}, pass forces_key")
    if kind not in _UNITLESS:
        return frames, _Units("eV", "Angstrom")
    return frames, _Units(*map(images[-1].info.get, ("energy_unit", "length_unit")))


def _converted(frames: Frames, units: _Units, path: FilePath) -> Frames:
    energy_name, length_name = units.energy or units.usual_energy, units.length or "Angstrom"
    energy = size_of(energy_name, energy_units(), "energy_unit")
    length = size_of(length_name, length_units(), "length_unit")
    notes = []
    if assumed := [energy_name] * (units.energy is None) + ["Å"] * (units.length is None):
        notes.append(f"the file gives no units, so it was assumed to be in {' and '.join(assumed)}")
    if units.energy is None and energy != 1:
        warn(f"{path} gives no units, and is assumed to be in {energy_name}; pass energy_unit")
    if energy != 1 or length != 1:
        notes.append(f"converted from {energy_name} and {length_name} to eV and Å")
    return replace(
        frames,
        positions=frames.positions * length,
        forces=None if frames.forces is None else frames.forces * (energy / length),
        energies=None if frames.energies is None else frames.energies * energy,
        notes=(*frames.notes, *notes),
    )
