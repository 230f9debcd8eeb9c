"""A peer for the benchmarks: an ARX model on evenly spaced samples."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from gphamilton._support.jit import jit
from gphamilton.data import Array

Series = tuple[Array, Array]  # outputs [n, d] and inputs [n, m]

_ORDERS = 2, 3, 4, 6, 9, 14, 20, 30, 48
_STRIDES = 1, 2, 4, 8, 16
_MOST_LAGS = 300  # of all outputs and inputs together
_MOST_ROWS = 3000


@dataclass(frozen=True, eq=False)
class ARX:
    """Each output from the ``order`` earlier outputs and inputs that lie ``stride`` samples apart,
    and the present inputs. Inputs are averaged over a stride."""

    order: int
    stride: int
    coefficients: Array

    @classmethod
    def best(cls, training: Sequence[Series], warmup: int) -> "ARX":
        """By least squares, with the order and the stride whose free runs on them do best."""
        width = sum(part.shape[1] for part in training[0])
        spread = np.vstack([y - y.mean(axis=0) for y, _ in training]).std(axis=0).clip(1e-300)
        models = [
            cls.fitted(training, order, stride)
            for order, stride in itertools.product(_ORDERS, _STRIDES)
            if (order * stride <= warmup and order * width <= _MOST_LAGS) or order * stride == 2
        ]

        def error(model: "ARX") -> float:
            misses = np.vstack([model.run(y, u, warmup) - y for y, u in training])
            return float(np.mean(np.sqrt(np.mean((misses / spread).clip(-10, 10) ** 2, axis=0))))

        return min(models, key=error)

    @classmethod
    def fitted(cls, training: Sequence[Series], order: int, stride: int) -> "ARX":
        span, rows = order * stride, []
        for y, u in (series for series in training if len(series[0]) > span):
            lagged = sliding_window_view(y, span + 1, axis=0)[:, :, ::stride]
            parts = lagged[:, :, :-1].reshape(len(lagged), -1), _forcing(u, order, stride)[span:]
            rows.append(np.hstack([*parts, y[span:]]))
        table, d = np.vstack(rows), training[0][0].shape[1]
        design, targets = np.hsplit(table[:: 1 + len(table) // _MOST_ROWS], [-d])
        sizes = np.linalg.norm(design, axis=0).clip(1e-300)
        solved = np.linalg.lstsq(design / sizes, targets, rcond=1e-10)[0]
        return cls(order, stride, solved / sizes[:, None])

    def run(self, y: Array, u: Array, warmup: int) -> Array:
        """The outputs [n, d], from the first ``warmup`` of ``y`` and all of ``u``."""
        d, start = y.shape[1], max(warmup, self.order * self.stride)
        own, others = np.split(self.coefficients, [d * self.order])
        outputs = _forcing(u, self.order, self.stride) @ others
        outputs[:start] = y[:start]
        _recur(outputs, np.array(own.reshape(d, self.order, d), order="C"), self.stride, start)
        return outputs


def _forcing(u: Array, order: int, stride: int) -> Array:
    """For each sample: a one, and the inputs at its present and earlier strides."""
    padded = np.vstack([np.repeat(u[:1], (order + 1) * stride - 1, axis=0), u])
    means = sliding_window_view(padded, stride, axis=0).mean(axis=2)
    lagged = sliding_window_view(means, order * stride + 1, axis=0)[:, :, ::stride]
    return np.hstack([np.ones((len(u), 1)), lagged.reshape(len(u), -1)])


@jit()
def _recur(outputs: Array, coefficients: Array, stride: int, start: int) -> None:
    d, order, _ = coefficients.shape
    for n in range(start, len(outputs)):
        for i in range(d):
            total = outputs[n, i]
            for j in range(d):
                for lag in range(order):
                    total += coefficients[j, lag, i] * outputs[n - (order - lag) * stride, j]
            outputs[n, i] = min(max(total, -1e100), 1e100)  # it may be unstable
