"""The covariances of a squared exponential's field, and their pull-backs, as compiled loops.

With d = x − y and C the diagonal matrix of inverse squared lengthscales,

    cov(X(x), X(y)) = k (B − u uᵀ)        k = v exp(−½ dᵀC d)        T = S C
    cov(X(x), H(y)) = −k u                u = T d                    B = S C Sᵀ

``constants`` is (v, C, T, B). States come as columns, [D, N]. Each x is paired in turn with all its
y; those pairs are the inner loop, which is vectorised. For that D must be known when compiling, so
C is a tuple, whose length is part of its type. Loops are spelled out because array expressions
compile slowly.
"""

import numpy as np

from .._jit import jit
from ..data import Array

Constants = tuple[float, tuple[float, ...], Array, Array]
Gradients = tuple[Array, Array, Array, Array]  # in the constants; v's is an array of one


@jit()
def fill_gram(matrix: Array, x: Array, constants: Constants) -> None:
    """Writes the blocks on and above the diagonal of ``matrix`` [N·D, N·D]."""
    (_, bends, _, shared), count = constants, x.shape[1]
    width = len(bends)
    d = np.empty((width, count))
    u = np.empty((width, count))
    k = np.empty(count)
    for n in range(count):
        _pair(x, n, x, n, constants, d, u, k)
        for a in range(width):
            row = matrix[n * width + a, n * width :]
            for m in range(count - n):
                for b in range(width):
                    row[m * width + b] = k[m] * (shared[a, b] - u[a, m] * u[b, m])


@jit()
def fill_cross(matrix: Array, x: Array, y: Array, constants: Constants) -> None:
    """Writes ``matrix`` [N·D, M], of fields with values."""
    width, count = len(constants[1]), y.shape[1]
    d = np.empty((width, count))
    u = np.empty((width, count))
    k = np.empty(count)
    for n in range(x.shape[1]):
        _pair(x, n, y, np.intp(0), constants, d, u, k)
        for a in range(width):
            for m in range(count):
                matrix[n * width + a, m] = -k[m] * u[a, m]


@jit("reassoc")  # sums may be taken in any order
def pull_back_gram(weights: Array, x: Array, constants: Constants, gradients: Gradients) -> None:
    """Adds the gradient of ½ tr(W K), for a symmetric W given by its upper triangle."""
    (_, bends, _, shared), count = constants, x.shape[1]
    width, by_shared = len(bends), gradients[3]
    d = np.empty((width, count))
    u = np.empty((width, count))
    k = np.empty(count)
    w = np.empty((width, count))  # row a of k W
    by_u, by_log_k = np.zeros((width, count)), np.zeros(count)
    for n in range(count):
        pairs = count - n
        _pair(x, n, x, n, constants, d, u, k)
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
                    by_log_k[m] += (entry - u[a, m] * u[b, m]) * w[b, m]
                by_shared[a, b] += summed
                for m in range(pairs):
                    by_u[a, m] -= w[b, m] * u[b, m]
                for m in range(pairs):
                    by_u[b, m] -= w[b, m] * u[a, m]
        _drain(by_u, by_log_k, d, pairs, constants[0], gradients)


@jit()
def pull_back_cross(
    weights: Array, x: Array, y: Array, constants: Constants, gradients: Gradients
) -> None:
    """Adds the gradient of the sum of weights × what ``fill_cross`` writes."""
    width, count = len(constants[1]), y.shape[1]
    d = np.empty((width, count))
    u = np.empty((width, count))
    k = np.empty(count)
    by_u, by_log_k = np.zeros((width, count)), np.zeros(count)
    for n in range(x.shape[1]):
        _pair(x, n, y, np.intp(0), constants, d, u, k)
        for a in range(width):
            for m in range(count):
                by_u[a, m] = -k[m] * weights[n * width + a, m]
                by_log_k[m] += by_u[a, m] * u[a, m]
        _drain(by_u, by_log_k, d, count, constants[0], gradients)


@jit()
def _pair(
    x: Array,
    n: int,
    y: Array,
    first: int | np.intp,
    constants: Constants,
    d: Array,
    u: Array,
    k: Array,
) -> None:
    """Sets d, u and k for state n of x, with the states of y from ``first`` on."""
    variance, bends, slopes, _ = constants
    width, pairs = len(bends), y.shape[1] - first
    for i in range(width):
        own, others = x[i, n], y[i, first:]
        for m in range(pairs):
            d[i, m] = own - others[m]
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


@jit("reassoc")
def _drain(
    by_u: Array, by_log_k: Array, d: Array, pairs: int, variance: float, gradients: Gradients
) -> None:
    """Takes the gradients in u and log k on to v, C and T, and leaves them zero."""
    by_variance, by_bends, by_slopes, _ = gradients
    for a in range(len(d)):
        for i in range(len(d)):
            summed = 0.0
            for m in range(pairs):
                summed += by_u[a, m] * d[i, m]
            by_slopes[a, i] += summed
        summed = 0.0
        for m in range(pairs):
            summed += by_log_k[m] * d[a, m] * d[a, m]
            by_u[a, m] = 0.0
        by_bends[a] -= summed / 2
    summed = 0.0
    for m in range(pairs):
        summed += by_log_k[m]
        by_log_k[m] = 0.0
    by_variance[0] += summed / variance
