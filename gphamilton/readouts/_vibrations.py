"""A molecule's relaxed geometry, and its harmonic frequencies with their errors.

An eigenvalue λ of the mass-weighted Hessian A is a difference of the forces on either side of the
minimum, along its mode v. An error δF of the forces also moves the minimum, by A⁻¹δF, and λ changes
along that way. To first order both are linear in the forces at three geometries, whose covariance
the posterior gives.
"""

import numpy as np
import pandas as pd
from ase import Atoms, units
from ase.optimize import BFGS
from scipy import constants
from scipy.linalg import null_space

from ..data import Array
from ..dynamics import ForceField, GPHamilton
from ..errors import warn
from ..molecules import rigid_motions
from ..posterior import Predictor
from ..prior import Kind, Sites

_STEP = 2e-3  # Å √amu
_RELAXED, _MOST_STEPS = 1e-5, 2000  # the largest force at a minimum, in eV/Å
_STRAIGHT = 5e-3  # of a molecule's length: nearer to a line than this, it is linear
_WAVENUMBER = units.second / (
    2 * np.pi * 100 * constants.c
)  # cm⁻¹ for ASE's unit of angular frequency


def vibrations(model: Predictor) -> pd.DataFrame:
    """The table of ``modes`` for a molecule."""
    field = ForceField(model, "modes")
    atoms = Atoms(field.numbers, field.lowest_frame(), calculator=GPHamilton(field))
    if not BFGS(atoms, logfile=None).run(_RELAXED, _MOST_STEPS):
        largest = np.abs(atoms.get_forces()).max()
        warn(f"the geometry did not relax: a force of {largest:.2g} eV/Å is left")
    rest, weights = atoms.positions.ravel(), np.repeat(atoms.get_masses() ** -0.5, 3)

    def forces(shift: Array) -> Array:
        return weights * field((rest + weights * shift).reshape(-1, 3))[1].ravel()

    internal = null_space(rigid_motions(atoms.positions, atoms.get_masses(), _STRAIGHT).T)
    hessian = [forces(-step) - forces(step) for step in _STEP * internal.T] @ internal / (2 * _STEP)
    values, vectors = np.linalg.eigh((hessian + hessian.T) / 2)
    modes, errors = (internal @ vectors).T, []
    for mode in modes:
        shifts = np.outer([-_STEP, 0.0, _STEP], mode)
        slope = [-1, 2, -1] @ np.array(list(map(forces, shifts))) / _STEP**2  # of λ
        by_forces = [mode / (2 * _STEP), (modes @ slope / values) @ modes, -mode / (2 * _STEP)]
        by_forces = (np.array(by_forces) * weights).ravel()
        covariance = field.posterior.joint(Sites(Kind.FIELD, rest + weights * shifts))[1]
        variance = by_forces @ covariance.reshape(len(by_forces), -1) @ by_forces
        errors.append(np.sqrt(max(variance, 0.0)))
    roots = np.sqrt(np.abs(values))
    table = pd.DataFrame(
        {
            "equilibrium": 0,
            "stable": bool(np.all(values > 0)),
            "frequency": _WAVENUMBER * np.sign(values) * roots,
            "frequency_std": _WAVENUMBER * np.array(errors) / (2 * roots),
        }
    )
    shapes = modes * weights / np.linalg.norm(modes * weights, axis=1, keepdims=True)
    table.attrs = {
        "units": {"frequency": "cm⁻¹"},
        "positions": atoms.positions.tolist(),
        "shapes": shapes.reshape(len(shapes), -1, 3).tolist(),
    }
    return table
