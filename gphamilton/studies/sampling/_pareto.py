"""Pareto smoothing of importance weights (Vehtari, Simpson, Gelman, Yao and Gabry, 2024).

ArviZ has the same, against which this is tested; importing that would be a fifth of a small fit.
"""

import numpy as np
from scipy import special, stats

from ...data import Array

_LOWEST = -700.0  # of a log weight, whose exponential is then still a normal number


def smoothed(log_weights: Array) -> tuple[Array, float]:
    """The normalised log weights, with the largest replaced by quantiles of a generalised Pareto
    distribution; and its shape k, which is infinite if there is no tail to fit."""
    logs = np.maximum(log_weights - log_weights.max(), _LOWEST)
    count = len(log_weights)
    order = np.argsort(logs)
    cut = logs[order[-int(np.ceil(min(count / 5, 3 * np.sqrt(count)))) - 1]]
    tail, shape = order[logs[order] > cut], np.inf
    if len(tail) > 4:
        with np.errstate(all="ignore"):
            shape, scale = _fitted(np.exp(logs[tail]) - np.exp(cut))
        if np.isfinite(shape):
            levels = (np.arange(len(tail)) + 0.5) / len(tail)
            logs[tail] = np.log(np.exp(cut) + stats.genpareto.ppf(levels, shape, 0, scale)).clip(
                max=0
            )
    return logs - special.logsumexp(logs), float(shape)


def _fitted(excess: Array) -> tuple[float, float]:
    """The shape and the scale for sorted values, by Zhang and Stephens' (2009) posterior mean. The
    shape is then drawn towards ½, as if by ten more values."""
    count = len(excess)
    size = 30 + int(np.sqrt(count))
    quartile = excess[int(count / 4 + 0.5) - 1]
    grid = 1 / excess[-1] + (1 - np.sqrt(size / (np.arange(size) + 0.5))) / (3 * quartile)
    shapes = np.log1p(-np.outer(grid, excess)).mean(axis=1)
    rate = special.softmax(count * (np.log(-grid / shapes) - shapes - 1)) @ grid
    shape = np.log1p(-rate * excess).mean()
    return (count * shape + 5) / (count + 10), -shape / rate
