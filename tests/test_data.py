"""What the models accept, and how they refuse the rest."""

import gpflow
import numpy as np
import pandas as pd
import pytest
import tensorflow as tf
from numpy.testing import assert_array_equal

import gphamilton as gh

Z, X = np.random.default_rng(0).integers(-9, 9, (2, 6, 4)).astype(float)


@pytest.mark.parametrize(
    "convert",
    [
        np.int32,
        np.float32,
        np.ndarray.tolist,
        pd.DataFrame,
        lambda a: pd.DataFrame(a).astype("Int64"),
        lambda a: tf.constant(a, tf.float32),
        np.asfortranarray,
    ],
)
def test_any_real_input_is_computed_in_float64(convert):
    mean, _ = gh.HamiltonianGP((convert(Z), convert(X))).predict_field(convert(Z))
    assert mean.dtype == tf.float64
    assert_array_equal(mean, gh.HamiltonianGP((Z, X)).predict_field(Z)[0])


def test_named_columns_are_reordered():
    states = pd.DataFrame(Z[:, [0, 2, 1, 3]], columns=["q1", "p1", "q2", "p2"])
    fields = pd.DataFrame(X[:, ::-1], columns=["dp2", "dp1", "dq2", "dq1"])
    assert_array_equal(tuple(gh.HamiltonianGP((states, fields)).data), (Z, X))


def test_a_flat_array_is_one_state():
    model = gh.HamiltonianGP((Z, X))
    assert_array_equal(model.predict_f(Z[2]), model.predict_f(Z[2:3]))


def test_the_model_keeps_its_own_copy():
    states = Z.copy()
    model = gh.HamiltonianGP((states, X))
    states += 1
    assert_array_equal(model.states, Z)


def with_entry(array, value):
    array = array.copy()
    array[3, 1] = value
    return array


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ((Z[:, :3], X[:, :3]), r"even number of columns.*3"),
        ((Z, X[:4]), r"\(6, 4\).*\(4, 4\)"),
        ((Z[:0], X[:0]), r"empty.*\(0, 4\)"),
        ((with_entry(Z, np.nan), X), "Z has nan in row 3, column 1"),
        ((with_entry(Z, np.inf), X), "Z has inf in row 3, column 1"),
        ((Z, with_entry(X, -np.inf)), "X has -inf in row 3"),
        ((Z, X * np.nan), "no observation"),
        ((Z * 1j, X), "real numbers"),
        (([[1, 2], [3]], X), "rectangular"),
        ((Z[None], X[None]), r"\(1, 6, 4\)"),
        (Z, "a pair"),
    ],
)
def test_bad_data_are_refused(data, message):
    with pytest.raises(gh.DataError, match=message):
        gh.HamiltonianGP(data)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"noise": "each"}, "noise must be one of"),
        ({"noise_variance": -1}, "not negative"),
        ({"noise_variance": [1, 2, 3, 4]}, "per_component"),
        ({"backend": "gpu"}, "backend must be one of"),
        ({"structure": "J"}, "structure must be"),
        ({"kernel": "rbf"}, "GPflow kernel"),
        ({"kernel": gpflow.kernels.RBF(lengthscales=[1, 2])}, "2 lengthscales but acts on 4"),
        ({"kernel": gpflow.kernels.RBF(active_dims=[4])}, "coordinates 0 to 3"),
        ({"mean_function": gh.systems.henon_heiles().hamiltonian}, "TensorFlow operations"),
        ({"mean_function": lambda Z: Z}, "one energy a state"),
        ({"mean_function": lambda Z: tf.constant(Z.numpy()[:, 0])}, "no gradient"),
        ({"mean_function": lambda Z: tf.sqrt(Z[:, 0])}, "not finite at the state"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(gh.GPHamiltonError, match=message):
        gh.HamiltonianGP((Z, X), **options)


def test_bad_prediction_states_are_refused():
    model = gh.HamiltonianGP((Z, X))
    with pytest.raises(gh.DataError, match=r"\[N, 4\].*\(6, 2\)"):
        model.predict_f(Z[:, :2])
    with pytest.raises(gh.DataError, match="reference must be one state"):
        model.predict_energy(Z, reference=Z)
