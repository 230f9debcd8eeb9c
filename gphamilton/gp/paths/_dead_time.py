"""How late the outputs of evenly spaced series begin to answer each input."""

from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...data import Array
from ._linear import Series

_LONGEST, _ORDER = 60, 16  # steps: of a dead time, and of the past outputs
_ROWS_A_COLUMN = 4
_NOTABLE = 10.0, 0.02  # nats, and nats for each reading


def dead_times(series: Sequence[Series]) -> Array:
    """For each input, the most steps by which the outputs can lag: a regression on the outputs' own
    past needs none of its later values. It is below zero for an input that was logged late."""
    k, m = (part.shape[1] for part in series[0])
    lengths = [len(y) for y, _ in series]
    columns = sum(lengths) // _ROWS_A_COLUMN
    order = max(min(_ORDER, columns // (4 * (k + m))), 1)
    longest = min(_LONGEST, columns // max(2 * m, 1), max(lengths) // 6)
    past, future = longest + order, longest // 3
    parts = []
    for y, u in (each for each in series if len(each[0]) > order):
        held = np.pad(u, [(past, future), (0, 0)], "edge")
        lags = sliding_window_view(held, past + future + 1, axis=0)[order:]  # the earliest first
        parts.append((sliding_window_view(y, order + 1, axis=0), lags))
    outputs, inputs = map(np.concatenate, zip(*parts, strict=True))
    count, found = len(outputs), np.zeros(m, int)
    for j in range(m):
        known = np.ones(count), outputs[:, :, :-1], np.delete(inputs, j, 1), inputs[:, j]
        table = np.hstack([part.reshape(count, -1) for part in (*known, outputs[:, :, -1])])
        gram = table.T @ table + 1e-6 * count * np.eye(table.shape[1])
        # What is left of each output as one value of the input after another is left out.
        shares = np.linalg.cholesky(gram)[-k:, ::-1] ** 2
        left = np.cumsum(shares, axis=1)[:, k - 1 : k + past + future - order]
        losses = count / 2 * np.log(left / left[:, :1]).sum(axis=0)
        allowed = max(_NOTABLE[0], _NOTABLE[1] * count * k) + k * np.arange(len(losses))
        if (is_needed := losses > allowed).any():
            found[j] = is_needed.argmax() - 1 - future
    return found
