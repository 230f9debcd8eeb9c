"""Frames of one molecule: its atoms' positions, with any forces and energies."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from ..errors import DataError
from ._arrays import Array, as_array
from ._roles import counted

if TYPE_CHECKING:
    from ase import Atoms

_ELEMENTS = 118
_MOST_NAMED = 8


@dataclass(frozen=True, eq=False)
class Frames:
    """Geometries of one molecule, in Å and eV. The arrays are checked, copied and read-only.

    An index or a slice gives ``Frames`` again, and ``+`` joins them. As an array they are the
    states [N, 3·atoms] that a model takes.

    :param numbers: the atomic numbers, [atoms].
    :param positions: [N, atoms, 3].
    :param forces: [N, atoms, 3], minus the gradients of the energy. NaN is not computed.
    :param energies: [N], on any one level. NaN is not computed.

    ``notes`` say what a reader assumed, converted or left out.

    >>> gh.Frames([1, 1], [[[0, 0, 0], [0, 0, 0.74]]], energies=[-31.6])
    Frames(1 frame of H2; energies)
    """

    numbers: Array
    positions: Array
    forces: Array | None = None
    energies: Array | None = None
    notes: tuple[str, ...] = field(default=(), kw_only=True)

    def __post_init__(self) -> None:
        numbers = as_numbers(self.numbers)
        positions = _vectors(self.positions, "positions", len(numbers))
        _refuse(~np.isfinite(positions), "positions must be finite")
        arrays = {"numbers": numbers, "positions": positions}
        if self.forces is not None:
            arrays["forces"] = _vectors(self.forces, "forces", len(numbers))
        if self.energies is not None:
            arrays["energies"] = as_array(self.energies, "energies").ravel()
        for name in ("forces", "energies"):
            if name in arrays:
                if len(arrays[name]) != len(positions):
                    given = f"{name} for {len(arrays[name])}"
                    raise DataError(f"there are positions for {len(positions)} frames, but {given}")
                _refuse(np.isinf(arrays[name]), f"{name} must be finite, or NaN if not computed")
        for array in arrays.values():
            array.flags.writeable = False
        vars(self).update(arrays)

    def __len__(self) -> int:
        return len(self.positions)

    def __getitem__(self, index: int | slice | ArrayLike) -> "Frames":
        rows = np.atleast_1d(np.arange(len(self))[index])  # type: ignore[index]
        forces, energies = (None if x is None else x[rows] for x in (self.forces, self.energies))
        return replace(self, positions=self.positions[rows], forces=forces, energies=energies)

    def __iter__(self) -> Iterator["Frames"]:
        return (self[i] for i in range(len(self)))

    def __add__(self, other: "Frames") -> "Frames":
        return joined([self, other]) if isinstance(other, Frames) else NotImplemented

    def __array__(self, dtype: DTypeLike = None, copy: bool | None = None) -> Array:
        return self.positions.reshape(len(self), 3 * len(self.numbers)).astype(dtype or float)

    def __repr__(self) -> str:
        held = [name for name in ("forces", "energies") if getattr(self, name) is not None]
        head = f"{counted(len(self), 'frame')} of {formula(self.numbers)}"
        return f"Frames({'; '.join([head, *held, *self.notes])})"

    def to_atoms(self) -> list["Atoms"]:
        """An ``ase.Atoms`` for each frame, which holds any forces and energy as its results."""
        from ase import Atoms
        from ase.calculators.singlepoint import SinglePointCalculator

        images = [Atoms(self.numbers, positions) for positions in self.positions]
        for i, atoms in enumerate(images):
            columns = {"forces": self.forces, "energy": self.energies}
            results = {name: own[i] for name, own in columns.items() if own is not None}
            if results := {name: x for name, x in results.items() if not np.isnan(x).all()}:
                atoms.calc = SinglePointCalculator(atoms, **results)
        return images


FramesLike: TypeAlias = "Frames | Atoms | Sequence[Frames | Atoms]"


def as_numbers(value: ArrayLike) -> Array:
    """Checked atomic numbers."""
    numbers = as_array(value, "numbers")
    if numbers.ndim != 1 or not np.isin(numbers, range(1, _ELEMENTS + 1)).all() or not numbers.size:
        raise DataError(f"numbers must be a list of atomic numbers, from 1 to {_ELEMENTS}")
    return numbers.astype(int)


def joined(parts: Sequence[Frames]) -> Frames:
    """All the frames, with NaN for the forces or energies that some lack."""
    first, seen = parts[0], 0
    for part in parts:
        check_atoms(part.numbers, first.numbers, f"frame {seen}", "frame 0")
        seen += len(part)

    def column(name: str, *shape: int) -> Array | None:
        own = [getattr(part, name) for part in parts]
        if all(each is None for each in own):
            return None
        gaps = (np.full((len(part), *shape), np.nan) for part in parts)
        return np.concatenate([gap if x is None else x for x, gap in zip(own, gaps, strict=True)])

    shape = len(first.numbers), 3
    notes = tuple(dict.fromkeys(note for part in parts for note in part.notes))
    positions = np.concatenate([part.positions for part in parts])
    return Frames(
        first.numbers, positions, column("forces", *shape), column("energies"), notes=notes
    )


def check_atoms(numbers: ArrayLike, wanted: ArrayLike, name: str, other: str) -> None:
    """Refuses what ``name`` stands for, unless it has the atoms of the ``other`` in their order."""
    if np.array_equal(numbers, wanted):
        return
    if formula(numbers) != formula(wanted):
        raise DataError(f"{name} is {formula(numbers)}, but {other} is {formula(wanted)}")
    raise DataError(
        f"{name} has its atoms in another order than {other}: "
        f"{' '.join(atom_names(numbers))} for {' '.join(atom_names(wanted))}"
    )


def formula(numbers: ArrayLike) -> str:
    from ase.symbols import Symbols

    return Symbols(np.asarray(numbers)).get_chemical_formula()


def atom_names(numbers: ArrayLike) -> list[str]:
    """Each atom's element and its index, such as C0 and H3."""
    from ase.data import chemical_symbols

    return [f"{chemical_symbols[number]}{i}" for i, number in enumerate(np.asarray(numbers))]


def frame_numbers(rows: ArrayLike) -> str:
    """Some frames for a message, such as "frames 3, 7". They count from zero."""
    rows = np.ravel(rows)
    more = f" and {len(rows) - _MOST_NAMED} more" * (len(rows) > _MOST_NAMED)
    return f"frame{'s' * (len(rows) > 1)} {', '.join(map(str, rows[:_MOST_NAMED]))}{more}"


def _vectors(value: ArrayLike, name: str, atoms: int) -> Array:
    """[N, atoms, 3], from that, from one frame, or from [N, 3·atoms]."""
    array = as_array(value, name)
    if array.ndim > 3 or (array.shape[-2:] != (atoms, 3) and array.shape[1:] != (3 * atoms,)):
        raise DataError(f"{name} must have shape [frames, {atoms}, 3], got {array.shape}")
    return array.reshape(-1, atoms, 3)


def _refuse(is_bad: Array, rule: str) -> None:
    if is_bad.any():
        raise DataError(f"{rule}; see {frame_numbers(np.unique(np.nonzero(is_bad)[0]))}")
