"""Posterior draws of H that are whole functions, for any kernel.

A draw fixes the values and fields at some support states, and is elsewhere the posterior mean given
those as well. The support grows, by pivoted Cholesky, until it explains nearly all of the
posterior's own variance in and around the data. Random Fourier features would miss that variance:
where the fit is good it lies in frequencies too rare to be drawn.
"""

from dataclasses import dataclass
from typing import cast

import numpy as np
from numpy.typing import ArrayLike
from scipy.stats import qmc

from .._support.progress import tracked
from .._support.types import Seed
from ..data import Array, as_count, as_states, spread
from ..errors import warn
from ..linalg import inner
from ..posterior import Posterior, Predictor, mixture_of, single, traits_of
from ..prior import Kind, Sites
from ._energies import Energies, SampledHamiltonian
from ._rig import rig_draws
from ._support import ROUNDING, Support

_ROWS = 2400  # of the candidates' covariance matrix
_BOXES = (1.0, 1.3, 1.3, 2.0, 4.0)  # candidates fill these multiples of the data's box


@dataclass(frozen=True, eq=False)
class Drawn(Energies):
    """Draws of H. On a finite basis, ``latent`` [K, basis.size] is how far each draw has moved the
    basis's weights from their mean, in units in which their ``posterior`` is standard normal."""

    posterior: Posterior
    latent: Array


def sample_hamiltonians(
    model: Predictor, n: int, *, seed: Seed = None, near: ArrayLike | None = None
) -> list[SampledHamiltonian]:
    """``n`` posterior draws of H, as callables ``h(Z) -> [T]`` with a method ``field(Z)``.

    A draw is the same function wherever, and in whatever batches, it is evaluated. The draws have
    the posterior's variance within about twice the data's range, and at the states ``near``; much
    further out they have less. A warning says if they fall short even amid the data.

    >>> [h(Z[:5]).shape for h in gh.sample_hamiltonians(model, 2, seed=0)]
    [(5,), (5,)]
    """
    width = single(model).states.shape[1]
    near = np.empty((0, width)) if near is None else as_states(near, "near", width)
    n = as_count(n, "n")
    rng = np.random.default_rng(seed)
    mixture = mixture_of(model)
    if traits_of(model).has_mechanics:
        return [SampledHamiltonian(drawn.mean, width) for drawn in rig_draws(mixture, n, rng)]
    groups = draw_energies(model, n, rng, near)
    return [
        SampledHamiltonian(group.pick([i]).first_at, width)
        for group in groups
        for i in range(len(group))
    ]


def draw_energies(
    model: Predictor, count: int, rng: np.random.Generator, near: Array
) -> list[Drawn]:
    """``count`` draws, in one group for each setting of the hyperparameters.

    If the states ``near`` have parameters beside them, the draws hold at all those values.
    """
    shares = mixture_of(model).allot(count, rng)
    states = _candidates(model, near, _ROWS if len(shares) == 1 else _ROWS // 2)
    return [
        _draw(cast(Posterior, each), states, n, rng, model.states)
        for each, n in tracked(shares, "Drawing energies", "settings")
    ]


def _candidates(model: Predictor, near: Array, rows: int) -> Array:
    """The reference state first, then some of the data, of ``near``, and points around them."""
    data, width = model.states, model.states.shape[1]
    share = max(8, rows // (width + 1) // (len(_BOXES) + 2))
    middle = (data.max(axis=0) + data.min(axis=0)) / 2
    half = np.maximum(np.ptp(data, axis=0), spread(data)) / 2
    unit = 2 * qmc.Halton(width, seed=0).random(share * len(_BOXES)) - 1
    around = middle + half * unit * np.repeat(_BOXES, share)[:, None]
    some = [
        states[np.random.default_rng(0).permutation(len(states))[:share]] for states in (data, near)
    ]
    own, close = some
    others = np.vstack([model.reference_state, own, around])
    if near.shape[1] > width:
        picks = np.random.default_rng(0).integers(len(near), size=len(others))
        others = np.hstack([others, near[picks, width:]])
    return np.insert(others, 1 + len(own), close, axis=0)


def _draw(
    posterior: Posterior, states: Array, count: int, rng: np.random.Generator, data: Array
) -> Drawn:
    support = Support.of(posterior, states)
    _check_variance(posterior, support, data)
    terms = support.terms(rng.standard_normal((count, len(support.rows))))
    features = np.zeros((count, posterior.basis.size))
    for sites, w in terms:
        features += inner(w, posterior.prior.covariance.cross(posterior.basis, sites))
    latent = posterior.roots(features.copy())[-1][1]
    own = posterior.basis, posterior.weights - posterior.explain(features)
    return Drawn(posterior.prior, (own, *terms), posterior, latent)


def _check_variance(posterior: Posterior, support: Support, data: Array) -> None:
    """Compares the draws' variance with the posterior's, at new states amid the data."""
    picks = np.random.default_rng(1).integers(len(data), size=(2, 30))
    probe = Sites(Kind.FIELD, 0.9 * data[picks[0]] + 0.1 * data[picks[1]])
    drawn = np.zeros(probe.size)
    if len(support.rows):
        sites, roots = zip(*support.terms(np.eye(len(support.rows))), strict=True)
        drawn += np.sum(inner(posterior.covariance([probe], list(sites)), np.hstack(roots)) ** 2, 1)
    wanted = np.einsum("naa->na", posterior.moments(probe)[1]).ravel()
    resolved = wanted > 20 * ROUNDING * posterior.prior.covariance.variances(probe)
    if resolved.any() and (share := np.mean(drawn[resolved] / wanted[resolved])) < 0.8:
        warn(
            f"the draws hold only {share:.0%} of the field's posterior variance, so they spread "
            "too little; the kernel is too rough, or the coordinates too many"
        )
