"""The few columns that explain a Gaussian vector, by generalised least squares.

The values are whitened by their posterior covariance, so correlated ones count once.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from ..data import Array

# Of the usual variance. Directions with less are held by the kernel's smoothness, not by the data.
_NUGGET = 0.2
_FINE_NUGGET = 0.01  # for the coefficients of terms that fit: the first also drops some of the data
_FINEST = 1e-6  # of the values' spread: nor is finer detail than this


@dataclass(frozen=True, eq=False)
class Sparse:
    """``is_misfit`` says whether the residual is beyond the posterior's own uncertainty."""

    chosen: list[int]
    coefficients: Array
    errors: Array
    is_misfit: bool


def sparse_fit(columns: Array, mean: Array, covariance: Array, has_constant: bool) -> Sparse:
    """Minimises χ² plus a price for each column, at which chance seldom buys one."""
    values, vectors = np.linalg.eigh(covariance)
    values = values.clip(0)
    usual = np.median(covariance.diagonal())
    turned = vectors.T @ np.column_stack([np.ones(len(mean)), columns, mean])

    def whitened(share: float) -> tuple[Array, Array, Array, float]:
        """The columns at unit length, the target, those lengths, and the degrees of freedom."""
        nugget = max(share * usual, (_FINEST * mean.std()) ** 2, 1e-300)
        white = turned / np.sqrt(values + nugget)[:, None]
        if has_constant:
            white -= np.outer(white[:, 0], white[:, 0] @ white) / (white[:, 0] @ white[:, 0])
        sizes = np.linalg.norm(white[:, 1:-1], axis=0).clip(1e-300)
        # The triangle of a QR factorisation has the same least squares, in far fewer rows.
        small = linalg.qr(np.column_stack([white[:, 1:-1] / sizes, white[:, -1]]), mode="economic")[
            1
        ]
        return (
            small[:, :-1],
            small[:, -1],
            sizes,
            max(float(np.sum(values / (values + nugget))), 1.0),
        )

    def estimate(design: Array, target: Array, sizes: Array, freedom: float) -> Sparse:
        inverse = np.linalg.pinv(design[:, chosen])
        errors = np.sqrt(scale) * np.linalg.norm(inverse, axis=1) / sizes[chosen]
        misfit = np.sum((target - design[:, chosen] @ inverse @ target) ** 2)
        is_misfit = bool(misfit > freedom + 4 * np.sqrt(2 * freedom))
        return Sparse(chosen, inverse @ target / sizes[chosen], errors, is_misfit)

    design, target, sizes, freedom = whitened(_NUGGET)
    least = float(np.sum((target - design @ linalg.lstsq(design, target, 1e-7)[0]) ** 2))
    # What even all the columns leave counts as noise, or each would be taken to chip at it.
    scale = max(1.0, least / freedom)
    chosen = _stepwise(design, target, scale * (2 * np.log(columns.shape[1]) + 5))
    coarse = estimate(design, target, sizes, freedom)
    fine = estimate(*whitened(_FINE_NUGGET))
    return coarse if coarse.is_misfit or fine.is_misfit else fine


def _stepwise(design: Array, target: Array, price: float) -> list[int]:
    """Adds, drops and swaps columns while that pays; from none, and from a greedy many."""

    def gains(chosen: list[int]) -> tuple[float, Array]:
        """The cost of this choice, and what each further column would take off its χ²."""
        basis = np.linalg.qr(design[:, chosen])[0]
        rest, residual = (a - basis @ (basis.T @ a) for a in (design, target))
        squares = np.sum(rest**2, axis=0)
        gain = (residual @ rest) ** 2 / squares.clip(1e-14) * (squares > 1e-12)
        return float(residual @ residual + price * len(chosen)), gain

    def improved(chosen: list[int]) -> tuple[float, list[int]]:
        cost = gains(chosen)[0]
        while True:
            moves = []
            for base in [chosen, *([j for j in chosen if j != i] for i in chosen)]:
                own, gain = gains(base)
                moves += [(own, base), (own + price - gain.max(), [*base, int(gain.argmax())])]
            best = min(moves)[1]
            if (lower := gains(best)[0]) >= cost * (1 - 1e-9):
                return cost, chosen
            cost, chosen = lower, best

    many: list[int] = []
    while len(many) < 40 and (gain := gains(many)[1]).max() > price / 10:
        many.append(int(gain.argmax()))
    return sorted(min(improved([]), improved(many))[1])
