"""The ``predict_*`` methods, in GPflow's shapes, for anything that has posterior moments."""

import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, TypeVar, cast

import numpy as np
import tensorflow as tf
import tensorflow_probability as tfp
from numpy.typing import ArrayLike

from .._support.progress import tracked
from .._support.types import Seed
from .._tf import call_python, weakly
from ..data import (
    Array,
    FieldData,
    FieldsLike,
    as_array,
    as_count,
    as_field_data,
    as_frames,
    as_state,
    by_name,
    fields_of,
    holds_frames,
    inputs_of,
    known_variances,
    no_member,
    parameter_values,
    spread,
    states_of,
    with_parameters,
)
from ..errors import DataError
from ..linalg import covariance_root
from ..prior import Kind
from ._autodiff import Moments, predict
from ._mixture import Mixture
from ._traits import Mechanics, Traits

_Model = TypeVar("_Model", bound="Predictor")


class Predictor:
    """Below, T is the number of states asked for, and P is 1 for energies and D for fields.

    Means are [T, P]. Variances are [T, P]; with ``full_cov`` [P, T, T]; with ``full_output_cov``
    [T, P, P]; with both [T, P, T, P]. Leading axes of the states are kept.

    A family of systems takes states with its k parameters beside them, [T, D + k]. ``at`` gives one
    member of it. A model of a molecule takes ``Frames``, an ``ase.Atoms`` or a list of those.
    """

    _at: Array | None = None  # the parameters' values, in a member of a family

    @property
    def states(self) -> Array:
        """The states that the model has seen, [N, D]."""
        raise NotImplementedError

    @property
    def coordinate_names(self) -> tuple[str, ...]:
        """The D labels that plots use, and that options may refer to."""
        raise NotImplementedError

    @property
    def units(self) -> dict[str, str]:
        """The units that the data came with, as the model uses them: by the name of each coordinate
        or other column, and ``"t"`` for the time."""
        return {}

    @property
    def parameter_names(self) -> tuple[str, ...]:
        """The names of the data's ``parameters``, in which the systems of a family differ."""
        return ()

    @property
    def parameter_values(self) -> dict[str, float] | None:
        """The values that ``at`` chose; None for a whole family, or a model with no parameters."""
        if self._at is None:
            return None
        return dict(zip(self.parameter_names, self._at.tolist(), strict=True))

    def at(
        self: _Model, values: ArrayLike | Mapping[str, float] | None = None, /, **named: float
    ) -> _Model:
        """One system of a family, as in ``at(length=1.2)``, or with the ``values`` in order.

        It is a copy of this model that needs no parameters beside its states, so that every
        read-out, plot and rollout works on it.
        """
        if values is not None and named:
            raise DataError("pass the parameters' values either in order or by name, not both")
        return self._member(
            parameter_values(named if values is None else values, self.parameter_names)
        )

    def _member(self: _Model, values: Array) -> _Model:
        raise NotImplementedError

    @property
    def noise_variance(self) -> tf.Tensor:
        raise NotImplementedError

    def _mixture(self) -> Mixture:
        raise NotImplementedError

    def _traits(self) -> Traits:
        names = self.coordinate_names
        return Traits(names if len(names) % 2 else names[: len(names) // 2], names)

    def _reads(self) -> Sequence[tf.Variable]:
        """The variables that a compiled prediction depends on."""
        return () if tf.executing_eagerly() else getattr(self, "variables", ())

    def _each_moments(
        self, kind: Kind, Xnew: ArrayLike, anchor: Array | None, joint: bool
    ) -> Iterator[Moments]:
        """The moments of each component of the mixture."""
        owner, names = weakly(self), self._input_names(Xnew)
        Xnew, extra = by_name(Xnew, names), len(names) - len(self.coordinate_names)
        for i in tracked(range(len(self._mixture().components)), "Predicting", "settings"):
            current = partial(lambda i: mixture_of(owner()).components[i](), i)
            yield predict(current, kind, Xnew, len(names), extra, anchor, joint, self._reads())

    def _input_names(self, Xnew: ArrayLike) -> tuple[str, ...]:
        """The columns that these states must have."""
        names, extra = self.coordinate_names, self.parameter_names
        if not extra:
            return names
        given = Xnew if tf.is_tensor(Xnew) else as_array(Xnew, "Xnew")
        is_bare = tuple(np.shape(given)[-1:]) != (len(names + extra),)
        if is_bare and self._at is None:
            raise DataError(f"{no_member(extra)}, or pass states with those beside them")
        return names if is_bare else names + extra

    def _predict(
        self,
        kind: Kind,
        Xnew: ArrayLike,
        anchor: Array | None,
        full_cov: bool,
        full_output_cov: bool,
    ) -> Moments:
        return _batched(
            lambda Z: _shaped(*self._moments(kind, Z, anchor, full_cov), full_output_cov),
            self._as_states(Xnew),
        )

    def _as_states(self, value: Any) -> Any:
        """Frames as states, and anything else as it is."""
        return states_of(value, self._traits().numbers)

    def _moments(self, kind: Kind, Xnew: ArrayLike, anchor: Array | None, joint: bool) -> Moments:
        """The mean, and a covariance [T, P, T, P] if ``joint`` or else [T, P, P]."""
        means, within, weights = [], 0.0, self._mixture().weights
        for i, (mean, covariance) in enumerate(self._each_moments(kind, Xnew, anchor, joint)):
            means.append(mean)
            within += weights[i] * covariance
        if len(means) == 1:
            return mean, covariance
        mean = tf.tensordot(weights, tf.stack(means), 1)
        offsets = (tf.stack(means) - mean) * np.sqrt(weights)[:, None, None]
        between = tf.einsum("sna,smb->namb" if joint else "sna,snb->nab", offsets, offsets)
        return mean, within + between  # the law of total variance

    @property
    def reference_state(self) -> Array:
        """The default zero of energy, [D]: the observed state nearest the middle of the data."""
        offsets = (self.states - self.states.mean(axis=0)) / spread(self.states)
        return self.states[np.argmin(np.sum(offsets**2, axis=1))].copy()

    def predict_f(
        self, Xnew: ArrayLike, full_cov: bool = False, full_output_cov: bool = False
    ) -> Moments:
        """The posterior mean and variance of H itself.

        Where energies were measured it is on their level. Fields alone say nothing about the level,
        so this variance is then mostly an unknown constant, which ``predict_energy`` removes.
        """
        return self._predict(Kind.VALUE, Xnew, None, full_cov, full_output_cov)

    @tf.autograph.experimental.do_not_convert
    def predict_energy(
        self, Xnew: ArrayLike, reference: ArrayLike | None = None, full_cov: bool = False
    ) -> Moments:
        """The mean and variance of H(z) − H(reference); by default from ``reference_state``.

        States that have parameters beside them need a reference that has them too.
        """
        Xnew, reference = self._as_states(Xnew), self._as_states(reference)
        names = self._input_names(Xnew)
        if reference is None and names != self.coordinate_names:
            raise DataError(f"pass a reference with a value for each of {', '.join(names)}")
        origin = self.reference_state if reference is None else reference
        anchor = as_state(by_name(origin, names), "reference", len(names))
        return self._predict(Kind.VALUE, Xnew, anchor, full_cov, False)

    def predict_field(
        self, Xnew: ArrayLike, full_cov: bool = False, full_output_cov: bool = False
    ) -> Moments:
        """The mean and variance of the field S∇H."""
        return self._predict(Kind.FIELD, Xnew, None, full_cov, full_output_cov)

    def predict_y(
        self, Xnew: ArrayLike, full_cov: bool = False, full_output_cov: bool = False
    ) -> Moments:
        """The mean and variance of a new measurement: the field plus noise."""
        owner, width = weakly(self), len(self.coordinate_names)

        def level() -> list[Array]:
            mixture = mixture_of(owner())
            return [mixture.weights @ [np.resize(c().noise, width) for c in mixture.components]]

        def noisy(Z: ArrayLike) -> Moments:
            mean, covariance = self._moments(Kind.FIELD, Z, None, full_cov)
            noise = tf.linalg.diag(call_python(level, [], [[width]], self._reads())[0])
            if full_cov:
                noise = tf.einsum("nm,ab->namb", tf.eye(tf.shape(mean)[0], dtype=tf.float64), noise)
            return _shaped(mean, covariance + noise, full_output_cov)

        return _batched(noisy, self._as_states(Xnew))

    @tf.autograph.experimental.do_not_convert
    def predict_log_density(
        self, data: FieldsLike, full_cov: bool = False, full_output_cov: bool = False
    ) -> tf.Tensor:
        """The log density of each measured field in ``data = (Z, X)``, [T]; NaNs are left out.

        As in GPflow the components count as independent, unless ``full_output_cov`` is set. The
        known errors and the parameters of a ``FieldData`` are used, and its energies are not.
        """
        if full_cov:
            raise DataError(
                "predict_log_density gives one value a state, so full_cov must be False"
            )
        owner, width = weakly(self), len(self.coordinate_names)
        if holds_frames(data):
            data = self._as_states(frames := as_frames(cast(Any, data))), fields_of(frames).X

        def densities(Z: ArrayLike, X: ArrayLike, known: ArrayLike = 0.0) -> tf.Tensor:
            if tf.executing_eagerly() and not isinstance(data, FieldData):
                own = as_field_data((np.atleast_2d(as_array(Z, "Z"))[:, :width], X), width).X
                X = X if tf.is_tensor(X) else own
            measured = tf.reshape(tf.cast(X, tf.float64), [-1, width])
            terms = []
            for i, (mean, covariance) in enumerate(self._each_moments(Kind.FIELD, Z, None, False)):
                level = partial(
                    lambda i: [np.resize(mixture_of(owner()).components[i]().noise, width)], i
                )
                noise = tf.linalg.diag(call_python(level, [], [[width]], self._reads())[0] + known)
                terms.append(
                    observed_log_density(measured - mean, covariance + noise, full_output_cov)
                )
            return tf.reduce_logsumexp(
                tf.stack(terms) + np.log(self._mixture().weights)[:, None], axis=0
            )

        if isinstance(data, FieldData):
            states = as_field_data(data, width).Z
            if data.parameter_names and self.parameter_names:
                states = inputs_of(with_parameters(data, self.parameter_names))
            return densities(states, data.X, known_variances(data)[:, :width])
        if not isinstance(data, tuple | list) or len(data) != 2:
            as_field_data(data)  # says what is wrong
        return _batched(densities, data[0], data[1])

    @tf.autograph.experimental.do_not_convert
    def predict_f_samples(
        self,
        Xnew: ArrayLike,
        num_samples: int | None = None,
        full_cov: bool = True,
        full_output_cov: bool = False,
        *,
        seed: Seed = None,
    ) -> tf.Tensor:
        """Conditional draws of H, [num_samples, T, 1], or [T, 1] for ``num_samples=None``.

        No jitter is added. Without a seed, TensorFlow's global random state is used.
        """
        count = 1 if num_samples is None else as_count(num_samples, "num_samples")
        if seed is None:
            seeds = tf.random.uniform([2, 2], maxval=2**31, dtype=tf.int64)
        else:
            seeds = tf.constant(np.random.default_rng(seed).integers(2**31, size=(2, 2)))
        levels = tf.random.stateless_uniform([count], seeds[0], dtype=tf.float64)
        picks = tf.searchsorted(np.append(np.cumsum(self._mixture().weights)[:-1], 2), levels)[
            :, None
        ]

        def draws(Z: ArrayLike, key: tf.Tensor) -> tf.Tensor:
            samples = 0.0
            for i, (mean, covariance) in enumerate(
                self._each_moments(Kind.VALUE, Z, None, full_cov)
            ):
                normal = tf.random.stateless_normal(
                    [count, tf.shape(mean)[0]], key, dtype=tf.float64
                )
                if full_cov:
                    (root,) = call_python(
                        lambda c: [covariance_root(c)], [covariance[:, 0, :, 0]], [[None, None]]
                    )
                    offsets = tf.matmul(normal, root, transpose_b=True)
                else:
                    offsets = tf.sqrt(covariance[:, 0, 0]) * normal
                samples += tf.cast(picks == i, tf.float64) * (mean[:, 0] + offsets)
            return tf.expand_dims(samples, -1)[0 if num_samples is None else slice(None)]

        keys = (seeds[1] + i for i in itertools.count())  # each batch gets its own
        return _batched(lambda Z: draws(Z, next(keys)), self._as_states(Xnew))


def mixture_of(model: Predictor) -> Mixture:
    """The posteriors behind a model's predictions."""
    return checked(model)._mixture()


def at_of(model: Predictor) -> Array | None:
    """The values of the parameters in a member of a family; None in any other model."""
    return checked(model)._at


def single(model: _Model, takes_molecules: bool = False) -> _Model:
    """The model, unless it is a whole family of systems, or else a molecule."""
    if traits_of(model).numbers and not takes_molecules:
        raise DataError(
            "this is not for a molecule, which has modes, plots.uncertainty_map, and to_ase for "
            "its relaxation and dynamics"
        )
    if checked(model).parameter_names and at_of(model) is None:
        raise no_member(model.parameter_names)
    return model


def traits_of(model: Predictor) -> Traits:
    """What a model can do."""
    return checked(model)._traits()


def mechanics_of(model: Predictor, purpose: str) -> Mechanics:
    """The model, if it has masses, friction and motors; else an error that names the purpose."""
    if not traits_of(model).has_mechanics:
        raise DataError(f"{purpose} needs a MechanicalGP, got {type(model).__name__}")
    return cast(Mechanics, model)


def checked(model: _Model, kind: type = Predictor) -> _Model:
    if not isinstance(model, kind):
        advice = "; pass its .best" if isinstance(getattr(model, "best", None), kind) else ""
        raise DataError(f"model must be a gphamilton GP model, got {type(model).__name__}{advice}")
    return model


def observed_log_density(residual: ArrayLike, covariance: ArrayLike, correlated: bool) -> tf.Tensor:
    """log N(residual | 0, covariance) for each state, over the components that are not NaN."""
    seen = 1.0 - tf.cast(tf.math.is_nan(residual), tf.float64)
    keep = seen[:, :, None] * seen[:, None, :] if correlated else tf.linalg.diag(seen)
    # A missing component gets the variance at which a zero residual has density one.
    covariance = covariance * keep + tf.linalg.diag((1 - seen) / (2 * np.pi))
    normal = tfp.distributions.MultivariateNormalTriL(scale_tril=tf.linalg.cholesky(covariance))
    return normal.log_prob(tf.math.multiply_no_nan(residual, seen))


@tf.autograph.experimental.do_not_convert
def _batched(function: Callable[..., Any], states: ArrayLike, *others: ArrayLike) -> Any:
    """``function`` on each [T, D] of states that may have leading axes, stacked along those."""
    given: Any = states
    shape = list(given.shape) if tf.is_tensor(states) and given.shape.rank is not None else None
    if shape is None and not tf.is_tensor(states) and not hasattr(states, "columns"):
        shape = list(as_array(states, "Xnew").shape)
    if shape is None or len(shape) <= 2:
        return function(states, *others)
    if not shape[0]:
        raise DataError(f"the leading axes of Xnew must have known lengths above zero, got {shape}")
    arrays: list[Any] = [states, *others]
    results = [_batched(function, *(array[i] for array in arrays)) for i in range(shape[0])]
    return tf.nest.map_structure(lambda *parts: tf.stack(parts), *results)


def _shaped(mean: tf.Tensor, covariance: tf.Tensor, full_output_cov: bool) -> Moments:
    if full_output_cov:
        return mean, covariance
    if covariance.shape.rank == 3:
        return mean, tf.linalg.diag_part(covariance)
    return mean, tf.transpose(
        tf.linalg.diag_part(tf.transpose(covariance, [0, 2, 1, 3])), [2, 0, 1]
    )
