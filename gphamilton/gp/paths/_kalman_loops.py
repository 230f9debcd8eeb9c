"""The passes of the Kalman filter and smoother. Readings are taken in one at a time, so that no
matrix is inverted; one that is missing has an infinite variance."""

import numpy as np

from ..._support.jit import jit
from ...data import Array


@jit()
def covariance_pass(
    transitions: Array,
    process_noise: Array,
    observation: Array,
    noise: Array,
    covariances: Array,
    gains: Array,
    variances: Array,
) -> None:
    """Writes each state's covariance after its readings, and their gains and variances."""
    width = process_noise.shape[1]
    half, column = np.empty((width, width)), np.empty(width)
    for n in range(len(noise)):
        P = covariances[n]
        for a in range(width):
            for b in range(width):
                P[a, b] = process_noise[n, a, b]
        if n > 0:
            _add_sandwich(P, transitions[n], covariances[n - 1], half, False)
        for c in range(noise.shape[1]):
            if noise[n, c] == np.inf:
                continue
            h, gain = observation[n, c], gains[n, c]
            _multiply(P, h, column)
            total = noise[n, c]
            for a in range(width):
                total += h[a] * column[a]
            variances[n, c] = total
            for a in range(width):
                gain[a] = column[a] / total
            for a in range(width):
                for b in range(width):
                    P[a, b] -= gain[a] * column[b]
            # Joseph's form of the update, which keeps the digits of a precise reading.
            _multiply(P, h, column)
            for a in range(width):
                for b in range(a + 1):
                    kept = P[a, b] - column[a] * gain[b]
                    P[a, b] = P[b, a] = kept + gain[a] * gain[b] * noise[n, c]


@jit()
def forward_pass(
    transitions: Array,
    observation: Array,
    gains: Array,
    variances: Array,
    inputs: Array,
    readings: Array,
    white: Array,
    filtered: Array,
) -> None:
    """Writes the whitened innovations, and the filtered states unless that array is empty."""
    width, count = transitions.shape[1], inputs.shape[2]
    x = np.zeros((width, count))
    last = np.zeros((width, count))
    row = 0
    for n in range(len(variances)):
        x, last = last, x
        for a in range(width):
            for k in range(count):
                x[a, k] = inputs[n, a, k] if a < inputs.shape[1] else 0.0
            for b in range(width):
                entry = transitions[n, a, b]
                if entry != 0.0:
                    for k in range(count):
                        x[a, k] += entry * last[b, k]
        for c in range(variances.shape[1]):
            if variances[n, c] == np.inf:
                continue
            for k in range(count):
                white[row, k] = readings[n, c, k]
            for a in range(width):
                entry = observation[n, c, a]
                if entry != 0.0:
                    for k in range(count):
                        white[row, k] -= entry * x[a, k]
            for a in range(width):
                entry = gains[n, c, a]
                for k in range(count):
                    x[a, k] += entry * white[row, k]
            entry = 1 / np.sqrt(variances[n, c])
            for k in range(count):
                white[row, k] *= entry
            row += 1
        for a in range(width if len(filtered) else 0):
            for k in range(count):
                filtered[n, a, k] = x[a, k]


@jit()
def backward_pass(
    transitions: Array,
    observation: Array,
    gains: Array,
    variances: Array,
    covariances: Array,
    white: Array,
    states: Array,
    by_inputs: Array,
    errors: Array,
) -> None:
    """Turns filtered ``states`` into smoothed ones. The other two outputs must start as zeros."""
    _, width, count = states.shape
    row = len(white)
    for n in range(len(variances) - 1, -1, -1):
        r = by_inputs[n]
        for a in range(width if n + 1 < len(variances) else 0):
            for b in range(width):
                entry = transitions[n + 1, a, b]
                if entry != 0.0:
                    for k in range(count):
                        r[b, k] += entry * by_inputs[n + 1, a, k]
        for a in range(width):
            for b in range(width):
                entry = covariances[n, a, b]
                for k in range(count):
                    states[n, a, k] += entry * r[b, k]
        for c in range(variances.shape[1] - 1, -1, -1):
            if variances[n, c] == np.inf:
                continue
            row -= 1
            entry = 1 / np.sqrt(variances[n, c])
            for k in range(count):
                errors[n, c, k] = entry * white[row, k]
            for a in range(width):
                entry = gains[n, c, a]
                for k in range(count):
                    errors[n, c, k] -= entry * r[a, k]
            for a in range(width):
                entry = observation[n, c, a]
                if entry != 0.0:
                    for k in range(count):
                        r[a, k] += entry * errors[n, c, k]


@jit()
def precision_pass(
    transitions: Array,
    observation: Array,
    gains: Array,
    variances: Array,
    of_inputs: Array,
    of_readings: Array,
) -> None:
    """Writes the information that the data hold on each input and reading, into zeros."""
    width = transitions.shape[1]
    half, column = np.empty((width, width)), np.empty(width)
    for n in range(len(variances) - 1, -1, -1):
        N = of_inputs[n]
        if n + 1 < len(variances):
            _add_sandwich(N, transitions[n + 1], of_inputs[n + 1], half, True)
        for c in range(variances.shape[1] - 1, -1, -1):
            if variances[n, c] == np.inf:
                continue
            h, gain = observation[n, c], gains[n, c]
            _multiply(N, gain, column)
            total = 1 / variances[n, c]
            for a in range(width):
                total += gain[a] * column[a]
            of_readings[n, c] = total
            for a in range(width):
                if h[a] != 0.0:
                    for b in range(width):
                        N[a, b] += h[a] * (total * h[b] - column[b])
                        N[b, a] -= h[a] * column[b]


@jit(inline=True)
def _multiply(matrix: Array, vector: Array, out: Array) -> None:
    for a in range(len(out)):
        total = 0.0
        for b in range(len(out)):
            total += matrix[a, b] * vector[b]
        out[a] = total


@jit(inline=True)
def _add_sandwich(total: Array, A: Array, middle: Array, half: Array, transposed: bool) -> None:
    """Adds A middle Aᵀ, or Aᵀ middle A, to a symmetric matrix. Zeros of A cost nothing."""
    width = len(total)
    for i in range(width):
        for j in range(width):
            half[i, j] = 0.0
        for k in range(width):
            entry = A[k, i] if transposed else A[i, k]
            if entry != 0.0:
                for j in range(width):
                    half[i, j] += entry * middle[k, j]
    for i in range(width):
        for k in range(width):
            entry = A[k, i] if transposed else A[i, k]
            if entry != 0.0:
                for j in range(i + 1):
                    total[i, j] += entry * half[j, k]
        for j in range(i):
            total[j, i] = total[i, j]
