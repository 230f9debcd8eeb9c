"""The radial profiles of ``kernels/_radial.py`` with one more derivative, as compiled loops."""

import math
from typing import NamedTuple

import numpy as np

from ..._jit import jit
from ...data import Array

SQUARED_EXPONENTIAL, RATIONAL_QUADRATIC, MATERN32, MATERN52 = range(4)  # as in kernels.RADIAL

_LOG2_HIGH, _LOG2_LOW = 0.6931471803691238, 1.9082149292705877e-10  # the first has 32 bits
_LOG2_E = 1 / math.log(2)
_ROUNDER = 1.5 * 2**52 + 1023  # adding it leaves a whole number k as k + 1023 in the last bits
_TAYLOR = tuple(1 / math.factorial(k) for k in reversed(range(14)))
_UNDERFLOW = -708.0


class Profile(NamedTuple):
    """A function f of the squared distance s. If it ``is_centred``, p₀ is f less f(0)."""

    family: int
    variance: float
    alpha: float
    is_centred: bool


@jit(allocates=False)
def evaluate(f: Profile, s: Array, size: int, p: Array) -> None:
    """Writes pⱼ = (−2)ʲ f⁽ʲ⁾(s) for j up to 3 into the rows of ``p``. For a rational quadratic the
    next two get log(1 + r) and r/(1 + r), with r = s/2α. The last row is room for work."""
    p0, p1, p2, p3, variance, alpha = p[0], p[1], p[2], p[3], f.variance, f.alpha
    exponent = p3  # and p2 has its exponential, until those two are known
    if f.family == SQUARED_EXPONENTIAL:
        for m in range(size):
            exponent[m] = -0.5 * s[m]
    elif f.family == RATIONAL_QUADRATIC:
        for m in range(size):
            ratio = s[m] / (2 * alpha)
            p[4, m], p[5, m] = np.log1p(ratio), ratio / (1 + ratio)
            exponent[m] = -alpha * p[4, m]
    else:
        factor = 3.0 if f.family == MATERN32 else 5.0
        for m in range(size):
            exponent[m] = -np.sqrt(factor * s[m] + 1e-80)
    exponentials(exponent, size, p2)
    is_matern = f.family >= MATERN32
    for m in range(size if f.is_centred and not is_matern else 0):
        p[6, m] = variance * np.expm1(exponent[m])
    if f.family == SQUARED_EXPONENTIAL:
        for m in range(size):
            p0[m] = p1[m] = p2[m] = p3[m] = variance * p2[m]
    elif f.family == RATIONAL_QUADRATIC:
        for m in range(size):
            shrink = 1 / (1 + s[m] / (2 * alpha))
            p0[m] = variance * p2[m]
            p1[m] = p0[m] * shrink
            p2[m] = p1[m] * shrink * (1 + 1 / alpha)
            p3[m] = p2[m] * shrink * (1 + 2 / alpha)
    elif f.family == MATERN32:
        for m in range(size):
            a, scaled = -p3[m], variance * p2[m]
            p0[m], p1[m], p2[m] = (1 + a) * scaled, 3 * scaled, 9 * scaled / a
            p3[m] = 27 * p0[m] / (a * a * a)
    else:
        for m in range(size):
            a, scaled = -p3[m], variance * p2[m]
            p0[m], p1[m] = (1 + a + 5 / 3 * s[m]) * scaled, 5 / 3 * (1 + a) * scaled
            p2[m], p3[m] = 25 / 3 * scaled, 125 / 3 * scaled / a
    for m in range(size if f.is_centred else 0):
        p0[m] = p0[m] - variance if is_matern else p[6, m]


@jit(allocates=False)
def exponentials(x: Array, size: int, out: Array) -> None:
    """eˣ = 2ᵏ eʳ for x ≤ 0, to the last digit. The C library's takes one number at a time, which
    would be a third of the time of a Gram matrix."""
    bits = out.view(np.int64)
    for m in range(size):
        out[m] = x[m] * _LOG2_E + _ROUNDER
    for m in range(size):
        bits[m] <<= 52  # which makes 2ᵏ
    for m in range(size):
        k = (x[m] * _LOG2_E + _ROUNDER) - _ROUNDER
        r, series = (x[m] - k * _LOG2_HIGH) - k * _LOG2_LOW, 0.0
        for coefficient in _TAYLOR:
            series = series * r + coefficient
        out[m] = 0.0 if x[m] < _UNDERFLOW else out[m] * series
