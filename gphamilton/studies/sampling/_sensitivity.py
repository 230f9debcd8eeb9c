"""What fixes each hyperparameter, by power scaling.

The prior or the likelihood is raised to a power near one, by weighing the draws anew, and the
change of each marginal is measured (Kallioinen, Paananen, Bürkner and Vehtari, Statistics and
Computing 34, 57).
"""

import numpy as np
from scipy import special

from ...data import Array

SENSITIVE = 0.05  # their threshold
_POWER, _SHUFFLES = 1.01, 10


def sensitivity(values: Array, weights: Array, log_density: Array) -> float:
    """How fast the cumulative Jensen–Shannon distance of weighted draws grows with log₂ of the
    power of a density."""
    order, distances = np.argsort(values), []
    for power in (_POWER, 1 / _POWER):
        scaled = weights * special.softmax((power - 1) * log_density)
        pair = np.array([weights, scaled / scaled.sum()])[:, order]
        widths = np.diff(values[order])
        distances.append(max(_distance(widths, pair), _distance(widths[::-1], pair[:, ::-1])))
    return float(np.mean(distances) / np.log2(_POWER))


def clear_sensitivity(values: Array, weights: Array, log_density: Array) -> float:
    """``sensitivity``, less twice what chance gives so few draws, in quadrature."""
    rng = np.random.default_rng(0)
    chance = [sensitivity(values, weights, rng.permutation(log_density)) for _ in range(_SHUFFLES)]
    square = sensitivity(values, weights, log_density) ** 2 - 4 * np.mean(np.square(chance))
    return float(np.sqrt(max(square, 0.0)))


def _distance(widths: Array, weights: Array) -> float:
    levels = np.cumsum(weights, axis=1)[:, :-1]
    divergence = special.rel_entr(levels, levels.mean(axis=0)).sum(axis=0) / np.log(2)
    return float(np.sqrt(max(divergence @ widths, 0.0) / (levels.sum(axis=0) @ widths + 1e-300)))


def shift_of_predictions(means: Array, variances: Array, weights: Array, log_prior: Array) -> float:
    """For predictions [settings, n]: by what share of their standard deviation the mixture's mean
    or that deviation would move if the prior counted twice; to first order, and as an RMS."""
    pulls = weights * (log_prior - weights @ log_prior)
    offsets: Array = means - weights @ means
    total = weights @ (variances + offsets**2) + 1e-300
    changes = np.array([offsets / np.sqrt(total), (variances + offsets**2 - total) / (2 * total)])
    squares = (pulls @ changes) ** 2 - pulls**2 @ changes**2  # the second is there by chance
    return float(np.sqrt(squares.mean(axis=1).max().clip(0)))
