"""From ASE's atoms to frames, and from frames to the fields and states of a model."""

import sys
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, cast

import numpy as np
from scipy.sparse import csgraph, csr_array

from ..errors import DataError, warn
from ._arrays import Array
from ._fields import FieldData
from ._frames import Frames, FramesLike, atom_names, check_atoms, formula, frame_numbers, joined
from ._roles import ENERGY, counted

if TYPE_CHECKING:
    from ase import Atoms

FORCES_KEYS = "forces", "force", "REF_forces"
ENERGY_KEYS = "energy", "REF_energy", "Energy", "free_energy"
_VACUUM = 4.0  # Å between a molecule and its images in an empty box; molecular crystals have less
_UNMOVED = 1e-6  # Å


def holds_frames(value: object) -> bool:
    """Whether it is ``Frames``, an ``ase.Atoms``, or a list of those."""
    first = value[0] if isinstance(value, list | tuple) and value else value
    ase = sys.modules.get("ase")  # whoever has atoms has imported it
    return isinstance(first, Frames) or (ase is not None and isinstance(first, ase.Atoms))


def as_frames(value: FramesLike, results: bool = True) -> Frames:
    """Frames, with any forces and energies if the ``results`` are wanted. A frame that has other
    atoms than the first is refused by its number."""
    if isinstance(value, Frames):
        return value
    keys = (FORCES_KEYS, ENERGY_KEYS) if results else ((), ())
    return joined([_frame(each, i, *keys) for i, each in enumerate(_listed(value))])


def commonest_molecule(
    value: FramesLike,
    forces_keys: Sequence[str] = FORCES_KEYS,
    energy_keys: Sequence[str] = ENERGY_KEYS,
) -> Frames:
    """The frames whose atoms, in their order, are the commonest. It warns of any others, and leaves
    them out. Isolated atoms, which head many files, get only a note."""
    items = _listed(value)
    kinds = [tuple(each.numbers) for each in items]
    counts = Counter(kind for kind in kinds if len(kind) > 1)
    if not counts:
        raise DataError("there is no frame with two or more atoms")
    chosen = counts.most_common(1)[0][0]
    notes, others = [], [i for i, kind in enumerate(kinds) if kind != chosen and len(kind) > 1]
    if isolated := sum(len(kind) < 2 for kind in kinds):
        notes.append(f"{counted(isolated, 'frame')} of an isolated atom left out")
    if others:
        notes.append(
            f"{counted(len(others), 'frame')} left out for having other atoms than "
            f"{formula(chosen)}, or another order: {frame_numbers(others)}"
        )
        warn(notes[-1])
    kept = (i for i, kind in enumerate(kinds) if kind == chosen)
    frames = joined([_frame(items[i], i, forces_keys, energy_keys) for i in kept])
    return replace(frames, notes=(*frames.notes, *notes))


def fields_of(frames: Frames) -> FieldData:
    """The frames as observations of forces = −∇H, in coordinates such as ``C0.x``."""
    if frames.forces is None and frames.energies is None:
        raise DataError(
            f"the frames have no forces and no energies. Those of an ase.Atoms come from its "
            f"calculator, or from its arrays {', '.join(FORCES_KEYS)}"
        )
    if len(frames.numbers) < 2 or not len(frames):
        raise DataError(f"a molecule needs two atoms and a frame, got {frames!r}")
    states = np.asarray(frames)
    names = tuple(f"{atom}.{axis}" for atom in atom_names(frames.numbers) for axis in "xyz")
    return FieldData(
        states,
        np.full(states.shape, np.nan)
        if frames.forces is None
        else frames.forces.reshape(states.shape),
        names,
        frames.notes,
        units={ENERGY: "eV"},
        energies=frames.energies,
        numbers=tuple(frames.numbers),
    )


def frames_of(data: FieldData) -> Frames:
    """The inverse of ``fields_of``."""
    forces = None if np.isnan(data.X).all() else data.X
    return Frames(np.array(data.numbers), data.Z, forces, data.energies, notes=data.notes)


def states_of(value: Any, numbers: Sequence[int]) -> Any:
    """Frames or atoms as the states [N, 3·atoms] of a model of these ``numbers``, if it has any;
    anything else as it is."""
    if not holds_frames(value):
        return value
    frames = as_frames(value, results=False)
    if numbers:
        check_atoms(frames.numbers, numbers, "frame 0", "the model's molecule")
    return np.asarray(frames)


def whole_molecule(atoms: "Atoms", name: str) -> Array:
    """The positions, joined up where a periodic box has cut the molecule. Atoms that are connected
    to their own images are refused."""
    positions = atoms.positions
    if not atoms.pbc.any() or not (is_periodic := atoms.pbc & atoms.cell.any(axis=1)).any():
        return positions
    from ase.neighborlist import primitive_neighbor_list

    cell = atoms.cell.complete()
    extents = np.ptp(cell.scaled_positions(positions), axis=0)
    if np.all(((1 - extents) / cell.reciprocal().lengths())[is_periodic] > _VACUUM):
        return positions
    i, j, steps = primitive_neighbor_list("ijS", is_periodic, cell, positions, _VACUUM)
    links = csr_array((np.ones(len(i)), (i, j)), shape=(len(atoms),) * 2)
    step_of, shifts = dict(zip(zip(i, j, strict=True), steps, strict=True)), 0.0 * positions
    for root in np.unique(csgraph.connected_components(links)[1], return_index=True)[1]:
        order, parents = csgraph.breadth_first_order(links, root)
        for atom in order[1:]:
            shifts[atom] = shifts[parents[atom]] + step_of[parents[atom], atom]
    if np.any(shifts[j] - shifts[i] != steps):
        raise DataError(
            f"{name} is periodic: its atoms come within {_VACUUM:g} Å of their own images. Only "
            "isolated molecules can be fitted; if this is one, set pbc=False"
        )
    return positions + shifts @ cell.array


def _listed(value: FramesLike) -> list["Frames | Atoms"]:
    items = list(value) if isinstance(value, list | tuple) else [value]
    if not items or not all(map(holds_frames, items)):
        got = next((type(x).__name__ for x in items if not holds_frames(x)), "an empty list")
        raise DataError(f"frames must be Frames, an ase.Atoms or a list of those, got {got}")
    return cast(list["Frames | Atoms"], items)


def _frame(
    atoms: "Frames | Atoms", number: int, forces_keys: Sequence[str], energy_keys: Sequence[str]
) -> Frames:
    if isinstance(atoms, Frames):
        return atoms
    positions = whole_molecule(atoms, f"frame {number}")
    try:
        forces = _result(atoms, atoms.arrays, forces_keys)
        return Frames(atoms.numbers, positions, forces, _result(atoms, atoms.info, energy_keys))
    except DataError as error:
        raise DataError(f"in frame {number}, {str(error).partition('; see')[0]}") from None


def _result(atoms: "Atoms", stored: dict[str, Array], keys: Sequence[str]) -> Array | None:
    """What is ``stored`` under the first of the keys, or its calculator gives. The calculator is
    asked directly, since ``Atoms.get_forces`` would zero the forces on constrained atoms."""
    from ase.calculators.calculator import PropertyNotImplementedError
    from ase.calculators.singlepoint import SinglePointCalculator

    for key in keys:
        if key in stored:
            return stored[key]
        if isinstance(atoms.calc, SinglePointCalculator):
            if key in atoms.calc.results:
                _check_unmoved(atoms, atoms.calc.atoms)
                return atoms.calc.results[key]
        elif atoms.calc is not None and key in ("forces", "energy", "free_energy"):
            try:
                return atoms.calc.get_property(key, atoms)
            except PropertyNotImplementedError:
                continue
    return None


def _check_unmoved(atoms: "Atoms", computed: "Atoms") -> None:
    """Results hold through a shift of the whole, a new box, or a wrapping into it."""
    from ase.geometry import find_mic

    if len(atoms) == len(computed):
        moves = atoms.positions - computed.positions
        moves -= moves[0]
        if np.abs(moves).max() < _UNMOVED or find_mic(moves, atoms.cell)[1].max() < _UNMOVED:
            return
    raise DataError("the atoms have moved since their forces and energy were computed")
