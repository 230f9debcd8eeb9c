"""Where to measure next."""

from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from ..data import (
    Array,
    FramesLike,
    as_count,
    as_frames,
    as_state,
    as_states,
    by_name,
    holds_frames,
    known_variances,
    no_member,
    states_of,
)
from ..errors import DataError
from ..gp import EnergyModel, FieldModel, engine_of, leading
from ..linalg import inner
from ..posterior import Posterior, Predictor, kernel_posterior, mixture_of, traits_of
from ..prior import FLOOR, Basis, Kind, Rows, Sites

_TARGET_ROWS = 1600
_MOST_ROWS = 100_000  # candidates × D; their covariance with the targets is then 1.3 GB
_CHUNK = 32  # candidates


def suggest_states(
    model: Predictor,
    candidates: "ArrayLike | FramesLike",
    n: int = 1,
    *,
    target: ArrayLike | None = None,
    reference: ArrayLike | None = None,
) -> Any:
    """The ``n`` of the ``candidates`` [C, D] at which to measure next, best first.

    Each is the one that most lowers the field's variance, averaged over the candidates, given the
    data and the suggestions before it. That does not depend on what will be measured. Components
    count relative to their mean squares, and the hyperparameters stay as they are. A new
    measurement is taken to be like the data: a field, an energy or both, with their median known
    error. For a whole family, all states have its parameters beside them.

    Returns those states, [n, D]. Candidates that are frames or atoms come back as ``Frames``.

    :param target: one state or several. The aim is then the variance of H(target) − H(reference),
        such as a barrier from a minimum to a saddle.
    :param reference: by default the model's ``reference_state``.

    >>> candidates = system.sample(50, seed=1)[0]
    >>> gh.suggest_states(model, candidates, 3, target=[2, 0], reference=[0, 0]).shape
    (3, 2)
    """
    best = leading(model)
    posterior = kernel_posterior(mixture_of(best).central(), "suggest_states")
    frames = as_frames(cast(Any, candidates), results=False) if holds_frames(candidates) else None
    numbers = traits_of(best).numbers
    given = states_of(frames or candidates, numbers)
    target, reference = states_of(target, numbers), states_of(reference, numbers)
    names = best.coordinate_names + best.parameter_names * (best.parameter_values is None)
    if names != best.coordinate_names and np.shape(given)[-1:] != (len(names),):
        raise DataError(
            f"{no_member(best.parameter_names)}, or pass candidates with those beside them"
        )
    states = as_states(by_name(given, names), "candidates", len(names))
    if (n := as_count(n, "n")) > len(states):
        raise DataError(f"n is {n}, but there are only {len(states)} candidates")
    if states.size > _MOST_ROWS:
        raise DataError(
            f"{len(states)} candidates are too many; pass at most {_MOST_ROWS // len(names)}"
        )
    if target is None and reference is not None:
        raise DataError("reference needs a target")
    options = _Options(best, posterior, states)
    if target is None:
        power = engine_of(best).solver.scales.power
        across = options.with_fields(np.ones(len(power)) if numbers else power**-0.5)
    else:
        origin = best.reference_state if reference is None else reference
        ends = as_states(by_name(target, names), "target", len(names))
        across = options.with_differences(
            ends, as_state(by_name(origin, names), "reference", len(names))
        )
    picks = options.best(across, n)
    return states[picks] if frames is None else frames[picks]


class _Options:
    """What would be measured at each candidate. Arrays are [candidate, measurement, ·]."""

    def __init__(self, model: EnergyModel, posterior: Posterior, states: Array) -> None:
        self._posterior, self._kernel, self._states = posterior, posterior.prior.covariance, states
        prior, width = posterior.prior, len(model.coordinate_names)
        is_wanted = {Kind.FIELD: engine_of(model).solver.scales.has_field, Kind.VALUE: prior.level}
        self._kinds = [kind for kind, wanted in is_wanted.items() if wanted]
        noise = np.resize(posterior.noise, width)
        if prior.level is not None:
            noise = np.append(noise, prior.energy_noise)
        if isinstance(model, FieldModel):
            noise += np.median(known_variances(model.data), axis=0)[: len(noise)]
        features = self._prior_with(states, posterior.basis)
        self._shape = features.shape[:2]
        self._roots = posterior.roots(features.reshape(-1, posterior.basis.size))
        self._local = np.concatenate(
            [self._own_blocks(states[i : i + _CHUNK]) for i in range(0, len(states), _CHUNK)]
        )
        floor = FLOOR * np.einsum("caa->a", self._local) / len(states)
        self._noise = np.maximum(noise[-self._shape[1] :], floor)
        for sign, root in self._roots:
            self._lower(-sign, root)

    def with_fields(self, weights: Array) -> Array:
        """The covariance with the weighted fields at some of the candidates."""
        some = np.random.default_rng(0).permutation(self._states)[
            : max(1, _TARGET_ROWS // len(weights))
        ]
        return self._with(self._posterior.prior.sites(Kind.FIELD, some)) * np.tile(
            weights, len(some)
        )

    def with_differences(self, ends: Array, origin: Array) -> Array:
        """The covariance with H at the ``ends``, less H at the ``origin``."""
        values = self._with(self._posterior.prior.sites(Kind.CENTRED, np.vstack([origin, ends])))
        return values[:, :, 1:] - values[:, :, :1]

    def best(self, across: Array, count: int) -> list[int]:
        """The candidates that most lower the summed variance of what they have this covariance
        with, each given those before it."""
        picks: list[int] = []
        for _ in range(count):
            local = self._local + np.diag(self._noise)
            gains = np.einsum("caa->c", np.linalg.solve(local, across @ across.transpose(0, 2, 1)))
            gains[picks] = -np.inf
            picks.append(pick := int(gains.argmax()))
            values, vectors = np.linalg.eigh(local[pick])
            whitening = vectors / np.sqrt(np.maximum(values, self._noise.min()))
            covariance = self._prior_with(self._states, self._rows(self._states[[pick]]))
            for sign, root in self._roots:
                own = root.reshape(*self._shape, -1)[pick]
                covariance += sign * inner(root, own).reshape(covariance.shape)
            root = covariance @ whitening
            across = across - root @ (whitening.T @ across[pick])
            self._roots.append((-1.0, root.reshape(-1, self._shape[1])))
            self._lower(1.0, root)
        return picks

    def _with(self, other: Sites) -> Array:
        covariance = self._prior_with(self._states, other)
        roots = self._posterior.roots(self._kernel.cross(other, self._posterior.basis))
        for (sign, own), (_, root) in zip(self._roots, roots, strict=True):
            covariance += sign * inner(own, root).reshape(covariance.shape)
        return covariance

    def _rows(self, states: Array) -> Basis:
        return Basis(tuple(self._posterior.prior.sites(kind, states) for kind in self._kinds))

    def _prior_with(self, states: Array, other: Rows) -> Array:
        parts = [self._kernel.cross(sites, other) for sites in self._rows(states).parts]
        return np.concatenate([part.reshape(len(states), -1, other.size) for part in parts], axis=1)

    def _own_blocks(self, states: Array) -> Array:
        """The prior covariance among each one's measurements."""
        each, parts = np.arange(len(states)), []
        for sites in self._rows(states).parts:
            every = self._prior_with(states, sites)
            parts.append(every.reshape(*every.shape[:2], *sites.shape)[each, :, each])
        return np.concatenate(parts, axis=2)

    def _lower(self, factor: float, root: Array) -> None:
        blocks = root.reshape(*self._shape, -1)
        self._local -= factor * blocks @ blocks.transpose(0, 2, 1)
