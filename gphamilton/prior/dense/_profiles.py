"""The radial profiles of ``kernels/_radial.py`` with one more derivative, in compiled code."""

import math
from typing import NamedTuple

from ..._support.jit import jit
from ...data import Array
from ._lanes import Lanes, as_exponents, expm1, log1p, spread, sqrt, zero_if_less

# As in kernels.RADIAL.
SQUARED_EXPONENTIAL, RATIONAL_QUADRATIC, MATERN32, MATERN52, MATERN72 = range(5)

_LOG2_HIGH, _LOG2_LOW = 0.6931471803691238, 1.9082149292705877e-10  # the first has 32 bits
_LOG2_E = 1 / math.log(2)
_ROUNDER = 1.5 * 2**52 + 1023  # adding it leaves a whole number k as k + 1023 in the last bits
_EVEN, _ODD = (tuple(1 / math.factorial(k) for k in range(last, -1, -2)) for last in (12, 13))
_UNDERFLOW = -708.0
_TAIL = tuple(1 / math.factorial(k) for k in range(15, 3, -1))
_CLOSE, _JUST_CLOSE = 0.5, math.nextafter(0.5, 0)


class Profile(NamedTuple):
    """A function f of the squared distance s, with a variance for each function of a term. If it
    ``is_centred``, p₀ is f less f(0)."""

    family: int
    variances: Array
    alpha: float
    is_centred: bool


@jit(inline=True, allocates=False)
def evaluate(f: Profile, s: Lanes) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """pⱼ = (−2)ʲ f⁽ʲ⁾(s) for j up to 3, at a variance of one."""
    if f.family == SQUARED_EXPONENTIAL:
        exponent = -0.5 * s
    elif f.family == RATIONAL_QUADRATIC:
        exponent = -f.alpha * log1p(s / (2 * f.alpha))
    else:
        exponent = -1.0 * sqrt((2 * (f.family - MATERN32) + 3) * s + 1e-80)
    decay, a = exp(exponent), -1.0 * exponent
    if f.family == SQUARED_EXPONENTIAL:
        p0 = p1 = p2 = p3 = decay
    elif f.family == RATIONAL_QUADRATIC:
        shrink = 1 / (1 + s / (2 * f.alpha))
        p0, p1 = decay, decay * shrink
        p2 = p1 * shrink * (1 + 1 / f.alpha)
        p3 = p2 * shrink * (1 + 2 / f.alpha)
    elif f.family == MATERN32:
        p0, p1, p2 = (1 + a) * decay, 3 * decay, 9 * decay / a
        p3 = 27 * p0 / (a * a * a)
    elif f.family == MATERN52:
        p0, p1 = (1 + a + 5 / 3 * s) * decay, 5 / 3 * (1 + a) * decay
        p2, p3 = 25 / 3 * decay, 125 / 3 * decay / a
    else:
        p0 = (1 + a + (14 / 5 + 7 / 15 * a) * s) * decay
        p1 = 7 / 15 * (3 + a * (3 + a)) * decay
        p2, p3 = 49 / 15 * (1 + a) * decay, 343 / 15 * decay
    if f.is_centred and f.family == MATERN72:
        p0 = _centred_matern72(a, decay, p0)
    elif f.is_centred:
        p0 = p0 - 1 if f.family >= MATERN32 else expm1(exponent)
    return p0, p1, p2, p3


@jit(inline=True, allocates=False)
def _centred_matern72(a: Lanes, decay: Lanes, value: Lanes) -> Lanes:
    """The profile less one. Close by, the series of eᵃ keeps the digits that a subtraction would
    lose, and a molecule's lengthscales can be a hundred times its motions."""
    tail = spread(0.0)
    for coefficient in _TAIL:
        tail = (tail + coefficient) * a
    series = (0.1 + a * (0.1 + tail)) * (a * a) * decay
    return zero_if_less(a, _CLOSE, value - 1) - zero_if_less(_JUST_CLOSE, a, series)


@jit(inline=True, allocates=False)
def alpha_rate(alpha: float, s: Lanes, order: int) -> Lanes:
    """∂ log pⱼ/∂α of a rational quadratic, for j = ``order`` up to 2."""
    ratio = s / (2 * alpha)
    of_factor = 1 / (alpha * (alpha + 1)) if order == 2 else 0.0
    return (1 + order / alpha) * ratio / (1 + ratio) - log1p(ratio) - of_factor


@jit(inline=True, allocates=False)
def exp(x: Lanes) -> Lanes:
    """eˣ = 2ᵏ eʳ for x ≤ 0, to the last digit. The C library's takes one number at a time, which
    would be a third of the time of a Gram matrix."""
    rounded = x * _LOG2_E + _ROUNDER
    k = rounded - _ROUNDER
    r = (x - k * _LOG2_HIGH) - k * _LOG2_LOW
    even = odd = spread(0.0)  # two halves of the series, which the processor sums side by side
    for i in range(len(_EVEN) - 1):
        even, odd = (even + _EVEN[i]) * (r * r), (odd + _ODD[i]) * (r * r)
    return zero_if_less(x, _UNDERFLOW, as_exponents(rounded) * (1 + (r + (even + odd * r))))
