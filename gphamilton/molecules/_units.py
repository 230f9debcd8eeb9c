"""The units of quantum chemistry."""

import numpy as np

from ..errors import DataError

_ALIASES = {
    "ha": "hartree",
    "eh": "hartree",
    "ry": "rydberg",
    "å": "angstrom",
    "a": "angstrom",
    "ang": "angstrom",
    "a0": "bohr",
}
_MATCH = 0.07  # in the logarithm of a factor


def energy_units() -> dict[str, float]:
    """The units of energy, in eV."""
    from ase import units

    molar = {"kcal/mol": units.kcal / units.mol, "kJ/mol": units.kJ / units.mol}
    return {"eV": 1.0, **molar, "Hartree": units.Hartree, "Rydberg": units.Rydberg, "meV": 1e-3}


def length_units() -> dict[str, float]:
    """The units of length, in Å."""
    from ase import units

    return {"Angstrom": 1.0, "Bohr": units.Bohr, "nm": 10.0, "pm": 0.01}


def size_of(unit: str, known: dict[str, float], name: str) -> float:
    """The size of one of the ``known`` units, in any case of letters."""
    spelled = str(unit).strip().lower()
    for own, size in known.items():
        if own.lower() == _ALIASES.get(spelled, spelled):
            return size
    raise DataError(f"{name} must be one of {', '.join(known)}, got {unit!r}")


def cause_of_mismatch(factor: float) -> str:
    """Why energies might vary this many times as much as the forces say."""
    energies, bohr = energy_units(), length_units()["Bohr"]
    causes = {1.0: "", 1 / bohr: "the forces are per Bohr"}
    causes[energies["Hartree"] / bohr] = "the energies are in eV and the forces in Hartree/Bohr"
    for name, size in list(energies.items())[1:]:
        causes[1 / size] = f"the energies are in {name} and the forces in eV/Å"
        causes[size] = f"the energies are in eV and the forces in {name}/Å"
    nearest = min(causes, key=lambda ratio: abs(np.log(abs(factor) / ratio)))
    found = ["the forces are gradients, and need a minus sign"] * bool(factor < 0)
    if causes[nearest] and abs(np.log(abs(factor) / nearest)) < _MATCH:
        found.append(causes[nearest])
    return f"It seems that {', and '.join(found)}" if found else "Check their units"
