"""Energies and known errors in whole fits, and what the fits say of them."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import gphamilton as gh
from tests import observations as cases
from tests.observations import PENDULUM, SURFACE

Z, X = PENDULUM.sample(40, noise=0.05, seed=0)
E = PENDULUM.hamiltonian(Z) + np.random.default_rng(1).normal(0, 0.01, 40)
T = PENDULUM.sample(30, seed=2, half_width=1.5)[0]


def fitted(data, cls=gh.HamiltonianGP, **options):
    model = cls(data, **options)
    model.fit()
    return model


def test_energies_sharpen_a_barrier():
    def errors(energies):
        sets = (cases.landscape(seed, energies=energies) for seed in range(3))
        return [cases.barrier_error(fitted(each, structure=SURFACE.structure)) for each in sets]

    assert np.linalg.norm(errors(True)) < 0.6 * np.linalg.norm(errors(False))


def test_a_large_constant_costs_no_digits():
    exact = PENDULUM.hamiltonian(Z)
    near_zero, far = (
        gh.HamiltonianGP(
            gh.FieldData(Z, PENDULUM.field(Z), energies=exact + offset),
            gh.kernels.gaussian(6.0),
            noise_variance=1e-10,
            energy_variance=1e-10,
        )
        for offset in (0.0, -9391.455)
    )
    assert_allclose(far.predict_f(T)[0] + 9391.455, near_zero.predict_f(T)[0], rtol=0, atol=1e-8)
    assert_allclose(
        far.predict_f(T)[0][:, 0], PENDULUM.hamiltonian(T) - 9391.455, rtol=0, atol=1e-4
    )


@pytest.mark.parametrize("cls", [gh.HamiltonianGP, gh.SparseHamiltonianGP])
def test_energies_alone_give_the_field(cls):
    model = fitted(gh.FieldData(Z, None, energies=E), cls)
    assert model.fit_result.converged and cases.field_error(model) < 0.1
    assert 0.005 < np.sqrt(model.energy_variance.numpy()) < 0.02
    assert_array_equal(model.predict_y(T), model.predict_field(T))
    facts, found = dict(model.summary().facts), gh.diagnose(model)
    assert "noise std" not in facts and "no field; 40 energies" in facts["data"]
    assert found.warnings == [] and found.rmse == found.energy_rmse
    assert [axes.get_title() for axes in gh.plots.data_fit(found).axes] == ["energy"]


@pytest.mark.parametrize("cls", [gh.HamiltonianGP, gh.SparseHamiltonianGP])
@pytest.mark.parametrize("first", ["field", "energies"])
def test_an_update_may_bring_the_other_kind(cls, first):
    field, energies = gh.FieldData(Z, X), gh.FieldData(Z[:20] + 0.1, energies=E[:20])
    old, new = (field, energies) if first == "field" else (energies, field)
    placed = {} if cls is gh.HamiltonianGP else {"inducing_states": PENDULUM.sample(100, seed=3)[0]}
    model = cls(old, gh.kernels.gaussian(3.0), **placed)
    model.update(new)
    noises = {"noise_variance": model.noise_variance, "energy_variance": model.energy_variance}
    whole = gh.HamiltonianGP(model.data, gh.kernels.gaussian(3.0), **noises)
    assert len(model.states) == 60 and model.data.unobserved == 40
    assert_allclose(model.predict_f(T)[0], whole.predict_f(T)[0], atol=2e-3)


@pytest.mark.parametrize("cls", [gh.HamiltonianGP, gh.SparseHamiltonianGP])
@pytest.mark.parametrize(
    ("factor", "said"), [(-1, r"-(1|0\.9)"), (23.06, r"2[23]\."), (1 / 27.2, r"0\.03[67]")]
)
def test_a_contradiction_is_named_with_its_factor(cls, factor, said):
    with pytest.warns(
        gh.GPHamiltonWarning, match=f"contradict each other: the energies vary {said}"
    ):
        model = fitted(gh.FieldData(Z, X, energies=factor * E), cls)
    assert any("contradict" in warning for warning in gh.diagnose(model).warnings)


def test_energies_that_are_only_noise_contradict_nothing():
    noise = np.random.default_rng(0).normal(0, 50, 40)
    assert cases.field_error(fitted(gh.FieldData(Z, X, energies=E + noise))) < 0.05


@pytest.mark.parametrize("cls", [gh.HamiltonianGP, gh.SparseHamiltonianGP])
def test_known_errors_do_as_well_as_the_precise_half(cls):
    data, half = cases.uneven(0)
    model = fitted(data, cls)
    assert cases.field_error(model) < 1.05 * cases.field_error(fitted(half))
    found = gh.diagnose(model)
    assert found.warnings == [] and found.coverage > 0.9 and "floor" not in str(model.summary())


def test_the_fitted_noise_adds_to_known_errors():
    many = gh.FieldData(*PENDULUM.sample(300, noise=0.05, seed=0), field_std=0.03)
    assert_allclose(np.sqrt(fitted(many).noise_variance), 0.04, rtol=0.1)


def test_the_density_of_new_data_counts_their_errors():
    model, some = gh.HamiltonianGP((Z, X)), gh.FieldData(Z[:3], X[:3], field_std=[0.3, 0.4])
    mean, variance = map(np.array, model.predict_y(some.Z))
    variance += [0.09, 0.16]
    wanted = -np.sum((some.X - mean) ** 2 / variance + np.log(2 * np.pi * variance), axis=1) / 2
    assert_allclose(model.predict_log_density(some), wanted)


def test_the_rkhs_norm_and_distance_count_energies():
    truth = gh.systems.rkhs_test_function()
    states = truth.sample(150, seed=0)[0]
    values = truth.hamiltonian(states)
    ridge = gh.HamiltonianRidge(eta=2.0, lam=1e-4).fit(states, energies=values + 7)
    gram, ones = np.exp(-np.sum((states[:, None] - states) ** 2, axis=-1) / 4), np.ones((150, 1))
    bordered = np.block([[gram + 150e-4 * np.eye(150), ones], [ones.T, np.zeros((1, 1))]])
    weights = np.linalg.solve(bordered, np.append(values, 0))[:-1]
    square = weights @ gram @ weights
    assert_allclose(gh.rkhs_norm(ridge) ** 2, square)
    wanted = square + truth.rkhs_norm**2 - 2 * weights @ values
    assert_allclose(gh.rkhs_distance(ridge, truth) ** 2, wanted)


def test_errors_in_a_data_frame_follow_their_columns():
    errors = pd.DataFrame({"dp_std": [2.0], "dq_std": [1.0]})
    assert gh.FieldData(Z, X, field_std=errors).field_std[7].tolist() == [1, 2]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"energies": E[:5]}, r"each of the 40 states, got shape \(5,\)"),
        ({"energies": np.where(np.arange(40) == 3, np.inf, E)}, "energies has inf in row 3"),
        ({"field_std": -0.1}, "field_std has -0.1 in row 0"),
        ({"field_std": np.full((40, 2), np.nan)}, "field_std has nan"),
        ({"field_std": np.ones(40)}, r"pass field_std\[:, None\]"),
        ({"energy_std": 0.1}, "there are no energies"),
        ({"energies": E, "energy_std": np.ones((40, 2))}, "does not broadcast"),
        ({"X": None, "energies": np.append(1.0, np.full(39, np.nan))}, "at least two energies"),
        ({"parameters": np.ones(7)}, "a row for each of the 40 states"),
        ({"parameters": np.full(40, np.nan)}, "parameters has nan"),
        ({"parameters": {"q": np.ones(40)}}, "differ from each other and from the coordinates"),
        ({"names": ["x"]}, "names must be 2 labels"),
    ],
)
def test_bad_measurements_are_refused(options, message):
    with pytest.raises(gh.DataError, match=message):
        gh.FieldData(**{"Z": Z, "X": X} | options)


def test_what_a_model_cannot_take_is_refused_by_name():
    with pytest.raises(gh.DataError, match="takes no energies"):
        gh.HamiltonianRidgeCV().fit(Z, X, energies=E)
    with pytest.raises(gh.DataError, match="takes no field_std"):
        gh.HamiltonianRidgeCV().fit(gh.FieldData(Z, X, field_std=0.1))
    with pytest.raises(gh.DataError, match="no energies"):
        gh.HamiltonianGP((Z, X), energy_variance=1.0)
    with pytest.raises(gh.DataError, match="candidates does not apply"):
        gh.fit(gh.Recording(np.arange(40), E), candidates=[gh.kernels.separable(1)])
