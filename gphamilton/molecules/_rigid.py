"""Translations and rotations, which change no energy."""

import numpy as np
from numpy.typing import ArrayLike

from ..data import Array


def rigid_motions(positions: Array, masses: ArrayLike = 1.0, tolerance: float = 1e-8) -> Array:
    """Orthonormal columns [3·atoms, 6] in mass-weighted coordinates, for positions [atoms, 3].
    Atoms that lie on a line, within this share of its length, have only five."""
    centred, axes = positions - positions.mean(axis=0), np.eye(3)[:, None]
    turns = np.cross(axes, centred / np.abs(centred).max())
    motions = np.concatenate([axes + 0 * centred, turns]) * np.sqrt(masses).reshape(-1, 1)
    vectors, sizes, _ = np.linalg.svd(motions.reshape(6, -1).T, full_matrices=False)
    return vectors[:, sizes > tolerance * sizes[0]]


def without_rigid_part(states: Array, forces: Array) -> tuple[Array, int]:
    """Forces [N, 3·atoms] with no net force or torque, and how many dimensions that took from them.
    A frame that has a gap is left as it is."""
    balanced, count = forces.copy(), 0
    for n in np.flatnonzero(np.isfinite(forces).all(axis=1)):
        motions = rigid_motions(states[n].reshape(-1, 3))
        balanced[n] -= motions @ (forces[n] @ motions)
        count += motions.shape[1]
    return balanced, count
