"""The paper's bounds on the ridge estimator's error in the RKHS norm.

    ĥ − H = (noisy sampling error) + (sampling error) + (approximation error)

All assume states drawn independently from one distribution, and a kernel with three bounded
derivatives. ``n`` is the number of states, ``d`` the degrees of freedom, ``norm`` is ‖H‖, and
``kappa`` is κ. Constants that the paper leaves unknown are arguments.

They are very loose. At the paper's own settings they exceed the measured error by many orders of
magnitude, and exceed ‖H‖, the error of guessing zero; docs/results.md has the figures. They show
how the error scales, and are no error bars. For those use the GP's variance.
"""

import math
from typing import cast

from ..data import as_count, as_fraction, as_positive
from ..errors import DataError

__all__ = [
    "approximation_error",
    "flow_error",
    "gaussian_kappa",
    "noisy_sampling_error",
    "rate_exponent",
    "sampling_error",
    "total_error",
    "total_rate",
]


def gaussian_kappa(eta: float, order: int = 1) -> float:
    """κ for exp(−r²/η²): κ² is the largest derivative of the kernel up to order 2·``order``.

    Every h in the RKHS has derivatives up to ``order`` of at most κ‖h‖. The flow bound needs
    ``order=2``, and the others 1. The even derivatives peak at zero, with size (2j − 1)!! (2/η²)ʲ.

    >>> round(gh.bounds.gaussian_kappa(1.0), 3)
    1.414
    """
    rate = 2 / as_positive(eta, "eta") ** 2
    peaks = [
        math.prod(range(1, 2 * j, 2)) * rate**j for j in range(as_count(order, "order", 0) + 1)
    ]
    return math.sqrt(max(peaks))


def approximation_error(lam: float, *, gamma: float, source_norm: float) -> float:
    """λ^γ ‖B^−γ H‖.

    Assumes the source condition: H = B^γ ψ, with 0 < γ < 1 and ``source_norm`` = ‖ψ‖, where B is
    the covariance operator of the field under the states' distribution.

    >>> gh.bounds.approximation_error(0.01, gamma=0.5, source_norm=1.0)
    0.1
    """
    return as_positive(lam, "lam") ** as_fraction(gamma, "gamma") * as_positive(
        source_norm, "source_norm"
    )


def noisy_sampling_error(
    n: int,
    lam: float,
    *,
    d: int,
    kappa: float,
    sigma: float,
    hanson_wright: float,
    delta: float = 0.05,
) -> float:
    """(σκ/λ) √(2d/n) (1 + √(log(4/δ)/c)), with probability at least 1 − δ/2.

    Assumes independent sub-Gaussian noise of deviation σ. ``hanson_wright`` is the constant c of
    the Hanson–Wright inequality.

    >>> known = dict(d=1, kappa=1.0, sigma=0.1, hanson_wright=1.0)
    >>> bound = gh.bounds.noisy_sampling_error(100, 0.01, **known)
    """
    size = (
        as_positive(sigma, "sigma", allow_zero=True)
        * as_positive(kappa, "kappa")
        / as_positive(lam, "lam")
    )
    tail = math.log(4 / as_fraction(delta, "delta")) / as_positive(hanson_wright, "hanson_wright")
    return size * math.sqrt(2 * as_count(d, "d") / as_count(n, "n")) * (1 + math.sqrt(tail))


def sampling_error(
    n: int,
    lam: float,
    *,
    d: int,
    kappa: float,
    norm: float,
    delta: float = 0.05,
    coercivity: float | None = None,
) -> float:
    """The bound on the sampling error. With L = log(4/δ), and probability at least 1 − δ:

        (1 + √(8L/n)) √(2L/n) (2dκ²‖H‖/λ) · (1 + κ √(2d/λ))

    Assumes that H lies in the RKHS. With a ``coercivity`` constant c, such that the mean square
    field of every h is at least c‖h‖², the last factor is 2 + κ √(2d/c). No kernel with an RKHS of
    infinite dimension has one, since B is compact; so the Gaussian has none.

    >>> bound = gh.bounds.sampling_error(100, 0.01, d=1, kappa=1.0, norm=1.0)
    """
    n = as_count(n, "n")
    lam = as_positive(lam, "lam")
    d = as_count(d, "d")
    kappa = as_positive(kappa, "kappa")
    log = math.log(4 / as_fraction(delta, "delta"))
    if coercivity is None:
        last = 1 + kappa * math.sqrt(2 * d / lam)
    else:
        last = 2 + kappa * math.sqrt(2 * d / as_positive(coercivity, "coercivity"))
    size = 2 * d * kappa**2 * as_positive(norm, "norm") / lam
    return (1 + math.sqrt(8 * log / n)) * math.sqrt(2 * log / n) * size * last


def total_error(
    n: int,
    lam: float,
    *,
    d: int,
    kappa: float,
    norm: float,
    gamma: float,
    source_norm: float,
    sigma: float,
    hanson_wright: float,
    delta: float = 0.05,
    coercivity: float | None = None,
) -> float:
    """The sum of the three bounds, under all their assumptions, with probability at least 1 − δ.

    >>> known = dict(d=1, kappa=1.0, norm=1.0, gamma=0.5, source_norm=1.0)
    >>> bound = gh.bounds.total_error(100, 0.01, sigma=0.1, hanson_wright=1.0, **known)
    """
    return (
        approximation_error(lam, gamma=gamma, source_norm=source_norm)
        + noisy_sampling_error(
            n, lam, d=d, kappa=kappa, sigma=sigma, hanson_wright=hanson_wright, delta=delta
        )
        + sampling_error(
            n, lam, d=d, kappa=kappa, norm=norm, delta=delta / 2, coercivity=coercivity
        )
    )


def rate_exponent(alpha: float, gamma: float, *, coercive: bool = False) -> float:
    """The r in an error of order N^−r for λ ∝ N^−α: min(αγ, (1 − 3α)/2), or with coercivity
    min(αγ, (1 − 2α)/2).

    Assumes α < 1/3, or with coercivity α < 1/2. That leaves out the GP's α = 1, and without
    coercivity the α = 0.4 of the paper's experiments.

    >>> gh.bounds.rate_exponent(0.2, 0.5)
    0.1
    """
    parts = 2 if coercive else 3
    if as_positive(alpha, "alpha") >= 1 / parts:
        raise DataError(f"the paper proves a rate only for alpha below 1/{parts}, got {alpha}")
    return min(alpha * as_fraction(gamma, "gamma"), (1 - parts * alpha) / 2)


def total_rate(
    n: int,
    *,
    alpha: float,
    d: int,
    kappa: float,
    norm: float,
    gamma: float,
    source_norm: float,
    delta: float = 0.05,
    coercivity: float | None = None,
    sigma: float = 0.0,
    hanson_wright: float | None = None,
) -> float:
    """C · n^−r, with the constant C as the paper states it and r from ``rate_exponent``.

    That C is the largest of the terms' leading constants at λ = n^−α, so this describes large n.
    For a bound at a given n and λ use ``total_error``. With coercivity and noise, C needs
    ``hanson_wright``.

    >>> known = dict(d=1, kappa=1.0, norm=1.0, gamma=0.5, source_norm=1.0)
    >>> bound = gh.bounds.total_rate(100, alpha=0.2, **known)
    """
    exponent = rate_exponent(alpha, gamma, coercive=coercivity is not None)
    d = as_count(d, "d")
    size = as_positive(kappa, "kappa") ** 2 * d * as_positive(norm, "norm")
    root = math.sqrt(2 * math.log(8 / as_fraction(delta, "delta")))
    constants = [as_positive(source_norm, "source_norm")]
    if coercivity is None:
        constants.append(8 * root * size * kappa * math.sqrt(2 * d))
    else:
        constants.append(
            4 * root * size * (2 + kappa * math.sqrt(2 * d / as_positive(coercivity, "coercivity")))
        )
        if sigma:
            c = as_positive(cast(float, hanson_wright), "hanson_wright")
            constants.append(
                noisy_sampling_error(
                    1, 1.0, d=d, kappa=kappa, sigma=sigma, hanson_wright=c, delta=delta
                )
            )
    return max(constants) * as_count(n, "n") ** -exponent


def flow_error(distance: float, time: float, *, d: int, kappa: float, norm: float) -> float:
    """√(2d) κ T exp(2dκT · norm) ‖ĥ − H‖: how far the two flows part within the time T.

    Assumes five bounded derivatives of the kernel, and κ of order 2. The paper's proof derives the
    exponent with ‖ĥ‖ and states it with ‖H‖. Swapping the two flows in the proof shows that either
    is valid, so ``norm`` may be the smaller. Our results use ‖ĥ‖, which ``rkhs_norm`` computes.

    >>> bound = gh.bounds.flow_error(0.1, 1.0, d=1, kappa=1.0, norm=1.0)
    """
    d = as_count(d, "d")
    kappa = as_positive(kappa, "kappa")
    time = as_positive(time, "time", allow_zero=True)
    linear = math.sqrt(2 * d) * kappa * time * as_positive(distance, "distance", allow_zero=True)
    exponent = 2 * d * kappa * time * as_positive(norm, "norm", allow_zero=True)
    return linear and (linear * math.exp(exponent) if exponent < 700 else math.inf)
