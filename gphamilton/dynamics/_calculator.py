"""A model of a molecule as a calculator for ASE's optimisers and dynamics."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from ase import Atoms
from ase.calculators.calculator import Calculator, PropertyNotImplementedError, all_changes
from scipy.spatial.distance import pdist

from ..data import Array, atom_names, check_atoms, whole_molecule
from ..errors import DataError, warn
from ..posterior import Predictor
from ._force_field import ForceField

_SLACK = 0.5  # of a distance's range in the data: what it may stray on either side without a look
_UNSURE = 0.25  # of the typical force: an error beyond this means that the data give no support


def to_ase(model: Predictor) -> Calculator:
    """An ASE calculator for a model of a molecule, as the model is now.

    Beside ``energy`` and ``forces`` it has ``energy_std`` and ``forces_std``, in eV and Å. Those
    cost far more, and are computed only when ``get_property`` asks for them. Energies are on the
    level of any that were fitted, and else zero at the ``reference_state``.

    It warns once if the atoms leave what the data support: where a force's error is more than a
    quarter of the typical force. It looks whenever a distance strays far from those seen so far.

    >>> atoms = frames[0].to_atoms()[0]
    >>> atoms.calc = gh.to_ase(molecule)
    >>> atoms.get_forces().shape, atoms.calc.get_property("forces_std", atoms).shape
    ((3, 3), (3, 3))
    """
    return GPHamilton(ForceField(model, "to_ase"))


class GPHamilton(Calculator):
    """The calculator of ``to_ase``."""

    implemented_properties = ["energy", "free_energy", "forces", "energy_std", "forces_std"]  # noqa: RUF012

    def __init__(self, field: ForceField) -> None:
        super().__init__()
        self._field, self._has_warned = field, False
        distances = np.array(list(map(pdist, field.frames)))
        self._slack = _SLACK * np.ptp(distances, axis=0)
        self._allowed = [distances.min(axis=0) - self._slack, distances.max(axis=0) + self._slack]

    def get_property(
        self, name: str, atoms: Atoms | None = None, allow_calculation: bool = True
    ) -> Any:
        """As ASE's own, which compares and copies the atoms at more than the cost of the forces."""
        if name not in self.implemented_properties:
            raise PropertyNotImplementedError(f"{name} property not implemented")
        if atoms is not None:
            self._follow(atoms)
        if name not in self.results and allow_calculation:
            self.calculate(None, [name])
        result = self.results.get(name)
        return result.copy() if isinstance(result, np.ndarray) else result

    def calculate(
        self,
        atoms: Atoms | None = None,
        properties: Sequence[str] = ("energy",),
        system_changes: Sequence[str] = all_changes,
    ) -> None:
        if atoms is not None:
            self._follow(atoms)
        positions, results = whole_molecule(self.atoms, "this system"), self.results
        if "forces" not in results:
            energy, forces = self._field(positions)
            if not np.isfinite(energy + forces.sum()):
                raise DataError("the atoms' positions are not finite, or two are in one place")
            results.update(energy=energy, free_energy=energy, forces=forces)
        if "energy_std" in properties:
            results["energy_std"] = self._field.energies(positions.reshape(1, -1))[1].item()
        if "forces_std" in properties:
            results["forces_std"] = self._field.forces_std(positions)
        if not self._has_warned:
            self._check_support(positions)

    def _follow(self, atoms: Atoms) -> None:
        """Keeps a copy of the atoms, and forgets the results if they have changed."""
        if self.atoms is None or _setting(atoms) != _setting(self.atoms):
            check_atoms(atoms.numbers, self._field.numbers, "this system", "the model's molecule")
            self.atoms, self.results = atoms.copy(), {}
        elif atoms.positions.tobytes() != self.atoms.positions.tobytes():
            self.atoms.positions[:] = atoms.positions
            self.results = {}

    def _check_support(self, positions: Array) -> None:
        errors, distances = self.results.get("forces_std"), pdist(positions)
        if errors is None:
            if not ((distances < self._allowed[0]) | (distances > self._allowed[1])).any():
                return
            errors = self._field.forces_std(positions)
            self._allowed[0] = np.minimum(self._allowed[0], distances - self._slack / 4)
            self._allowed[1] = np.maximum(self._allowed[1], distances + self._slack / 4)
        if errors.max() > _UNSURE * self._field.typical_force:
            self._has_warned = True
            atom = atom_names(self._field.numbers)[errors.max(axis=1).argmax()]
            warn(
                f"the atoms have left what the data support: the force on {atom} is uncertain by "
                f"{errors.max():.2g} eV/Å, where forces are typically "
                f"{self._field.typical_force:.2g}. Compute frames like this one, and add them with "
                "update. This calculator will not warn again"
            )


def _setting(atoms: Atoms) -> tuple[bytes, bytes, bytes]:
    return atoms.numbers.tobytes(), atoms.pbc.tobytes(), atoms.cell.array.tobytes()
