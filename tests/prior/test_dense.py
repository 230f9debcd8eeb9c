"""The dense loops against TensorFlow's formulas, and the reuse of the matrix."""

import copy
import pickle

import gpflow
import numba
import numpy as np
import pytest
import tensorflow as tf
from gpflow.kernels import Linear, Matern32, Matern52, RationalQuadratic, SquaredExponential
from numpy.testing import assert_allclose, assert_array_equal

import gphamilton as gh
from gphamilton.gp import engine_of
from gphamilton.kernels import Shared
from gphamilton.prior import Kind, Sites, covariance_tensor
from gphamilton.prior.dense import _lanes, split_spec
from gphamilton.prior.dense._profiles import exp
from tests.reference import loss_gradient, problem, variable_differences

SKEWED = np.array([[0.3, 1.0, 0, 0], [-2.0, 0, 0.5, 0], [0, 0, 0, 1.0], [0.1, 0, -1.0, -0.4]])
VARYING = gh.structures.Poisson(lambda Z: tf.sin(Z[:, :1, None]) * SKEWED)
KINDS = [
    (Kind.FIELD, Kind.FIELD),
    (Kind.FIELD, Kind.VALUE),
    (Kind.CENTRED, Kind.FIELD),
    (Kind.VALUE, Kind.VALUE),
    (Kind.CENTRED, Kind.CENTRED),
]


class Warp(gpflow.Module):
    """Its weight starts at zero, where a slope vanishes but its gradient does not."""

    def __init__(self):
        self.weight = gpflow.Parameter(0.0)

    def __call__(self, z):
        return tf.stack([z[:, 0] * z[:, 1], tf.sin(z[:, 1]) + self.weight * z[:, 0]], axis=1)


def covariance_of(kernel, structure, states):
    return (
        engine_of(gh.HamiltonianGP((states, states), kernel, structure=structure))
        .prior()
        .covariance
    )


def by_tensorflow(covariance, left, right, weights):
    """The matrix, and the gradient of its sum with the weights."""
    theta = tf.constant(covariance.theta)
    with tf.GradientTape() as tape:
        tape.watch(theta)
        sides = left.kind, tf.constant(left.states), right.kind, tf.constant(right.states)
        full = covariance_tensor(*covariance.spec.parts(theta), *sides)
        rows, columns = (np.flatnonzero(s.unflatten(np.ones(s.size))) for s in (left, right))
        matrix = tf.reshape(full, [np.prod(left.shape), -1])
        matrix = tf.gather(tf.gather(matrix, rows), columns, axis=1)
    return matrix.numpy(), tape.gradient(matrix, theta, tf.constant(weights)).numpy()


@pytest.mark.parametrize(
    ("kernel", "structure", "centre"),
    [
        (SquaredExponential(1.3, [0.7, 1.1, 2, 0.9]), gh.structures.Dissipative([0.2, 0.05]), 1e6),
        (RationalQuadratic(0.4, 1.2, 0.8), gh.structures.Linear(SKEWED), 1e6),
        (Matern52(2.0, [0.8, 1.5], active_dims=[3, 0]), gh.structures.Gradient(), 1e6),
        (Matern32(0.7, 1.4), None, 1e6),
        (Shared(SquaredExponential(0.8, [1.1, 0.7]), [[0, 1], [3, 2]], tf.sin), None, 0),
        (Shared(Matern52(), [[0, 1], [3, 2]], tf.sin), gh.structures.Dissipative(0.3), 0),
        (Shared(Matern52(1.2, [0.9, 1.3]), [[0, 1], [1, 0], [3, 0]]), None, 1e6),
        (Shared(RationalQuadratic(lengthscales=[1, 2.0]), [[0, 1], [2, 1]], Warp()), VARYING, 0),
        (
            Shared(Matern32(active_dims=[1]) + Linear(), [[0, 3], [1, 2]], Warp()) + Linear(),
            None,
            0,
        ),
    ],
)
@pytest.mark.parametrize("count", [1, 9])
def test_matches_tensorflow_far_from_the_origin(kernel, structure, centre, count):
    rng = np.random.default_rng(0)
    states, others = centre + rng.normal(size=(count, 4)), centre + rng.normal(size=(7, 4))
    covariance = covariance_of(kernel, structure, states)
    assert split_spec(covariance.spec)[0]
    for first, second in KINDS:
        keep = rng.random((count, 4)) < 0.8 if first is Kind.FIELD and count > 1 else None
        left, right = Sites(first, states, keep), Sites(second, others)
        weights = rng.normal(size=(left.size, right.size))
        matrix, gradient = by_tensorflow(covariance, left, right, weights)
        assert_allclose(covariance.cross(left, right), matrix, rtol=1e-12, atol=1e-14)
        assert_allclose(covariance.cross_gradient(left, right, weights), gradient, 1e-10, 1e-13)
        if first is second:
            weights = rng.normal(size=(left.size, left.size))
            weights += weights.T
            matrix, gradient = by_tensorflow(covariance, left, left, weights)
            upper = np.where(np.tri(len(weights), k=-1), np.nan, weights)
            assert_allclose(np.triu(covariance.gram(left)), np.triu(matrix), 1e-12, 1e-14)
            assert_allclose(covariance.half_trace_gradient(left, upper), gradient / 2, 1e-10, 1e-13)
            gradient = by_tensorflow(covariance, left, left, np.diag(weights.diagonal()))[1]
            assert_allclose(covariance.variances(left), matrix.diagonal(), 1e-12, 1e-14)
            found = covariance.variances_gradient(left, weights.diagonal())
            assert_allclose(found, gradient, 1e-10, 1e-13)


def test_other_forms_take_the_general_programs():
    class Wider(SquaredExponential):
        def K_r2(self, r2):
            return super().K_r2(r2 / 4)

    states = np.random.default_rng(0).normal(size=(5, 2))
    varying = gh.structures.Poisson(lambda z: z[0] * np.array([[0.0, 1.0], [-1.0, 0.0]]))
    for kernel, structure in [
        (gh.kernels.separable(1), None),
        (Wider(), None),
        (Shared(Wider(), [[0], [1]]), None),
        (SquaredExponential(), varying),
    ]:
        assert not split_spec(covariance_of(kernel, structure, states).spec)[0]


@pytest.mark.parametrize("kernel", [SquaredExponential(), gh.kernels.mechanical(2)])
def test_a_reused_matrix_gives_the_same_results(kernel):
    Z, X = np.random.default_rng(0).normal(size=(2, 9, 4))
    model, fresh = (gh.HamiltonianGP((Z, X), kernel) for _ in range(2))
    first, used = loss_gradient(model), engine_of(model).solver.buffer.take(Z.size)
    used[:] = np.nan
    engine_of(model).solver.buffer.keep(used)
    assert_array_equal(loss_gradient(model), first)
    assert np.shares_memory(engine_of(model).posterior().factor.lower, used)
    loss_gradient(model)  # must not write over the posterior's factor
    assert_array_equal(model.predict_field(X), fresh.predict_field(X))


def test_the_spare_matrix_is_not_copied_and_not_used_at_another_size():
    model, _, T = problem(2)
    loss_gradient(model)
    for twin in (
        copy.deepcopy(engine_of(model).solver),
        pickle.loads(pickle.dumps(engine_of(model).solver)),
    ):
        assert twin.buffer.take(model.states.size) is None
    model.predict_f(T)
    loss_gradient(model)
    model.update(T, T)
    whole = gh.HamiltonianGP(model.data, model.kernel, noise_variance=0.05)
    assert_allclose(loss_gradient(model), loss_gradient(whole))


def test_a_variance_that_is_a_plain_number():
    model, dense, _ = problem(2)
    model.kernel.variance = 1.7
    assert_allclose(model.log_marginal_likelihood(), dense.log_likelihood(), rtol=1e-10)
    differences = variable_differences(model.training_loss, model.trainable_variables)
    assert_allclose(loss_gradient(model), differences, rtol=1e-5)


def test_the_exponential_is_right_to_its_last_digit():
    x = np.append(-np.geomspace(1e-18, 700, 5000), [0.0, -709, -1e9, -np.inf, np.nan])

    @numba.njit
    def in_place(lanes):
        for i in range(len(lanes)):
            _lanes.put(lanes, i, exp(_lanes.get(lanes, i)))
        return lanes

    found = _lanes.unpacked(in_place(_lanes.packed(x[:, None])), len(x))[:, 0]
    assert_allclose(found, np.exp(x), rtol=4e-16, atol=1e-307)
