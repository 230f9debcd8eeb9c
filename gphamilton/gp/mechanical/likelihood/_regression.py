"""The weights' posterior, once the filter has integrated the states out.

The whitened innovations are r + E (w − about). With w = mean + root · z and z ~ N(0, I) that is a
ridge regression. Long recordings fix some weights to ten digits, so it is solved by QR factors and
not by normal equations.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from ....data import Array
from ....linalg import inner, ridge_regression
from ..terms import Entry, Equation, SmoothPotential, Values

KERNEL_ROOT = "kernel.root"  # among the values: a root of the covariance that a user's kernel gives


class PriorRoot:
    """A square root of the weights' prior covariance. It is diagonal, but for a user's kernel."""

    def __init__(self, equation: Equation, values: Values) -> None:
        self.mean = equation.weight_prior.mean
        self.deviations = equation.weight_prior.deviations(values)
        self.block, self._dense = slice(0), np.zeros((0, 0))
        for _, block in equation.of_kind(SmoothPotential) if KERNEL_ROOT in values else ():
            root = values[KERNEL_ROOT]
            self.block, self.deviations[block] = block, 0.0
            self._dense = np.pad(root, [(0, 0), (0, len(root) - root.shape[1])])

    def right_of(self, matrix: Array) -> Array:
        """matrix · root."""
        product = matrix * self.deviations
        product[:, self.block] = matrix[:, self.block] @ self._dense
        return product

    def times(self, z: Array) -> Array:
        """root · z, for a vector or a matrix."""
        product = (z.T * self.deviations).T
        product[self.block] = self._dense @ z[self.block]
        return product

    def distance(self, w: Array) -> float:
        """The squared distance of w from the mean, in standard deviations."""
        offsets = w - self.mean
        z = offsets / self.deviations.clip(1e-12)
        if len(self._dense):
            sizes = np.linalg.norm(self._dense, axis=0).clip(1e-150)
            solved = np.linalg.lstsq(self._dense / sizes, offsets[self.block], rcond=None)[0]
            z[self.block] = solved / sizes.clip(1e-8)
        return float(z @ z)


class Regression:
    """``factor`` is a root of [E r]ᵀ[E r]. ``value`` is the weights' part of the log evidence."""

    def __init__(self, equation: Equation, factor: Array, about: Array, values: Values) -> None:
        self.equation, self.factor, self.about, self.values = equation, factor, about, values
        self.root = PriorRoot(equation, values)
        design = factor[:, :-1]
        target = design @ (about - self.root.mean) - factor[:, -1]
        columns = np.column_stack([self.root.right_of(design), target])
        self.z, self._precision, self.misfit = ridge_regression(columns)
        self.weights = self.root.mean + self.root.times(self.z)
        self.value = -(self.misfit + self._precision.log_determinant()) / 2

    def at(self, values: Values) -> "Regression":
        return Regression(self.equation, self.factor, self.about, values)

    @cached_property
    def z_spread(self) -> Array:
        """A root of the posterior covariance of z."""
        return lapack.dtrtri(self._precision.lower.T)[0]

    @cached_property
    def spread(self) -> Array:
        """A root of that of w."""
        return self.root.times(self.z_spread)

    def seen(self, least: float) -> Array:
        """The principal axes [size, K] of z that move the whitened data by more than ``least``, the
        best seen first; always one."""
        _, sizes, axes = np.linalg.svd(self.root.right_of(self.factor[:, :-1]), full_matrices=False)
        return axes[: max(1, np.sum(sizes > least))].T

    def slopes(self, entries: Sequence[Entry]) -> tuple[Array, Array]:
        """The gradient and the information, as in ``StateSpace.slopes``."""
        by_entry = self.equation.weight_prior.slopes(self.values, entries)
        spread = self.z_spread
        excess = self.z**2 + np.einsum("ij,ij->i", spread, spread) - 1
        moved = by_entry * self.z
        explained = moved @ spread
        return by_entry @ excess / 2, np.asarray(moved @ moved.T - explained @ explained.T) / 2

    def excess(self, block: slice) -> Array:
        """E[z zᵀ] − I under the posterior, for some of z."""
        z = self.z[block]
        spread = np.ascontiguousarray(self.z_spread[block])
        return np.outer(z, z) + inner(spread, spread) - np.eye(len(z))

    def without(self, block: slice) -> tuple[float, Array]:
        """If these weights are zero: the rise of the log evidence, by the ratio of Savage and
        Dickey, and the means of the other weights."""
        zero = -self.root.mean[block] / self.root.deviations[block].clip(1e-150)
        axes, upper = np.linalg.qr(self.z_spread[block].T)
        distance = np.linalg.solve(upper.T, zero - self.z[block])
        gain = (zero @ zero - distance @ distance) / 2 - np.log(np.abs(upper.diagonal())).sum()
        return float(gain), np.delete(self.weights + self.spread @ (axes @ distance), block)
