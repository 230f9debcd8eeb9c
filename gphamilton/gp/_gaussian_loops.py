"""The field's Gram matrix of a squared exponential, and its pull-back, as compiled loops.

With d = x − y and C the diagonal matrix of inverse squared lengthscales,

    K(x, y) = k (B − u uᵀ),    k = v exp(−½ dᵀC d),    u = T d,    T = S C,    B = S C Sᵀ.

``variance``, ``bends``, ``slopes`` and ``shared`` are v, C, T and B. ``columns`` holds the states
as [D, N]. Each state is paired in turn with itself and all later ones; those pairs are the inner
loop, which is vectorised. For that D must be known when compiling, so ``bends`` is a tuple, whose
length is part of its type. Loops are spelled out because array expressions compile slowly.
"""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np

from ..data import Array

Bends = tuple[float, ...]


def _compiled(*liberties: str) -> Callable[[Any], Any]:
    options: Any = {"nogil": True, "error_model": "numpy", "fastmath": {"contract", *liberties}}

    def decorate(function: Any) -> Any:
        try:
            return numba.njit(cache=True, **options)(function)
        except RuntimeError:  # no folder is writable, so each process compiles for itself
            return numba.njit(**options)(function)

    return decorate


@_compiled()
def fill(
    matrix: Array, columns: Array, variance: float, bends: Bends, slopes: Array, shared: Array
) -> None:
    """Writes the blocks on and above the diagonal of ``matrix`` [N·D, N·D]."""
    width, count = len(bends), columns.shape[1]
    d, u, k = np.empty((width, count)), np.empty((width, count)), np.empty(count)
    for n in range(count):
        _pair(columns, n, variance, bends, slopes, d, u, k)
        for a in range(width):
            row = matrix[n * width + a, n * width :]
            for m in range(count - n):
                for b in range(width):
                    row[m * width + b] = k[m] * (shared[a, b] - u[a, m] * u[b, m])


@_compiled("reassoc")  # sums may be taken in any order
def pull_back(
    weights: Array, columns: Array, variance: float, bends: Bends, slopes: Array, shared: Array
) -> tuple[float, Array, Array, Array]:
    """The gradient of ½ tr(W K) in v, C, T and B, for a symmetric W given by its upper triangle."""
    width, count = len(bends), columns.shape[1]
    d, u, k = np.empty((width, count)), np.empty((width, count)), np.empty(count)
    w = np.empty((width, count))  # row a of k W
    pulled = np.zeros((width, count))  # k (W + Wᵀ) u
    total = np.zeros(count)  # the sum of W × K over a block
    by_variance, by_bends = 0.0, np.zeros(width)
    by_slopes, by_shared = np.zeros((width, width)), np.zeros((width, width))
    for n in range(count):
        pairs = count - n
        _pair(columns, n, variance, bends, slopes, d, u, k)
        for a in range(width):
            row = weights[n * width + a, n * width :]
            for m in range(pairs):
                for b in range(width):
                    w[b, m] = k[m] * row[m * width + b]
            for b in range(a + 1):  # the state with itself: half of the diagonal, none of the rest
                w[b, 0] = w[b, 0] / 2 if b == a else 0.0
            for b in range(width):
                summed, entry = 0.0, shared[a, b]
                for m in range(pairs):
                    summed += w[b, m]
                    total[m] += (entry - u[a, m] * u[b, m]) * w[b, m]
                by_shared[a, b] += summed
                for m in range(pairs):
                    pulled[a, m] += w[b, m] * u[b, m]
                for m in range(pairs):
                    pulled[b, m] += w[b, m] * u[a, m]
        for a in range(width):
            for i in range(width):
                summed = 0.0
                for m in range(pairs):
                    summed += pulled[a, m] * d[i, m]
                by_slopes[a, i] -= summed
            summed = 0.0
            for m in range(pairs):
                summed += total[m] * d[a, m] * d[a, m]
                pulled[a, m] = 0.0
            by_bends[a] -= summed / 2
        for m in range(pairs):
            by_variance += total[m]
            total[m] = 0.0
    return by_variance / variance, by_bends, by_slopes, by_shared


@_compiled()
def _pair(
    columns: Array,
    n: int,
    variance: float,
    bends: Bends,
    slopes: Array,
    d: Array,
    u: Array,
    k: Array,
) -> None:
    """Sets d, u and k for state n with the states from n on."""
    width, pairs = len(bends), columns.shape[1] - n
    for i in range(width):
        later = columns[i, n:]
        own = later[0]
        for m in range(pairs):
            d[i, m] = own - later[m]
    for a in range(width):
        for m in range(pairs):
            summed = 0.0
            for i in range(width):
                summed += slopes[a, i] * d[i, m]
            u[a, m] = summed
    for m in range(pairs):
        summed = 0.0
        for i in range(width):
            summed += bends[i] * d[i, m] * d[i, m]
        k[m] = variance * np.exp(-0.5 * summed)
