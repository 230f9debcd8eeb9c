"""One fit for a family of systems, and its members."""

import numpy as np
import pandas as pd
import pytest
import tensorflow as tf
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import solve_ivp

import gphamilton as gh
from tests import observations as cases

STATES = np.array([[0.5, -0.3], [1.0, 0.8]])


@pytest.fixture(scope="module")
def model():
    kernel = gh.kernels.mechanical(1, ["q"], constant_mass=True, parameters=1)
    model = gh.HamiltonianGP(cases.family(0), kernel)
    model.fit()
    return model


@pytest.mark.parametrize("cls", [gh.HamiltonianGP, gh.SparseHamiltonianGP])
def test_the_default_kernel_finds_a_fifth_length(cls):
    model = cls(cases.family(0))
    model.fit()
    error, held = cases.at_fifth_length(model)
    assert error < 0.05 and held > 0.85 and gh.diagnose(model).warnings == []


def test_a_member_is_an_ordinary_model(model):
    member = model.at(length=1.1)
    assert_allclose(gh.modes(member, draws=10).frequency, 1.1**-0.5 / (2 * np.pi), rtol=0.02)
    assert_allclose(gh.backbone(member, [0.1], draws=5).period, 2 * np.pi * 1.1**0.5, rtol=0.02)
    assert_allclose(gh.linearize(member, draws=5).A, [[0, 1.1**-2], [-1.1, 0]], atol=0.03)
    assert sorted(map(str, gh.formula(member).table.term)) == ["cos(q)", "p**2"]
    assert gh.suggest_states(member, STATES).shape == (1, 2)
    assert "length = 1.1" in str(member.summary())
    ridge = gh.HamiltonianRidge.from_gp(member)
    gh.plots.uncertainty_map(member, ridge, resolution=5).canvas.draw()


def test_a_member_is_a_copy(model):
    family = gh.HamiltonianGP(model.data)
    member = family.at([1.1])
    before = member.predict_field(STATES)
    family.kernel.variance.assign(7.0)
    assert_array_equal(member.predict_field(STATES), before)
    assert family.parameter_values is None and member.at(0.9).parameter_values == {"length": 0.9}


def test_columns_and_values_are_matched_by_name(model):
    frame = pd.DataFrame({"length": 1.1, "p": STATES[:, 1], "q": STATES[:, 0]})
    wanted = model.at({"length": 1.1}).predict_field(STATES)
    assert_allclose(model.predict_field(frame), wanted)
    assert_allclose(tf.function(model.at(1.1).predict_field)(tf.constant(STATES)), wanted)
    data = gh.FieldData(STATES, STATES, parameters=1.1)
    assert_allclose(
        model.predict_log_density(data), model.at(1.1).predict_log_density((STATES, STATES))
    )


@pytest.mark.parametrize("has_loops", [True, False])
def test_a_rollout_follows_parameters_that_change(model, has_loops, monkeypatch):
    """A pendulum that is pumped far faster than it swings, and than the times are apart."""
    monkeypatch.setattr("gphamilton.dynamics._energies.Energies.has_loops", has_loops)

    def length(time):
        return 1.1 + 0.25 * np.sin(4 * np.pi * time)

    def field(time, z):
        return np.ravel(model.predict_field([*z, length(time)])[0])

    t = np.arange(0, 2.1, 0.5)
    run = gh.rollout(model, [1, 0], t, parameters=lambda time: {"length": length(time)})
    wanted = solve_ivp(field, t[[0, -1]], [1, 0], "DOP853", t, rtol=1e-7, atol=1e-7).y.T
    assert_allclose(run.mean, wanted, atol=1e-5)
    assert_allclose(run.parameters[:, 0], length(t))


def test_the_bands_of_a_driven_rollout_hold_the_truth(model):
    t = np.linspace(0, 6, 13)

    def length(time):
        return 0.8 + 0.1 * time

    run = gh.rollout(model, [1, 0], t, parameters=length, draws=100, seed=0)
    truth = solve_ivp(
        lambda time, z: cases.pendulum_field(z[None], length(time))[0],
        [0, 6],
        [1, 0],
        t_eval=t,
        rtol=1e-9,
    ).y.T
    lower, upper = run.band(0.98)
    assert np.all((lower <= truth) & (truth <= upper)) and np.max(upper - lower) < 0.3
    gh.plots.energy_along(model, run).canvas.draw()
    fixed = gh.rollout(model, [1, 0], t, parameters=[1.1], step=0.05).mean
    assert_allclose(gh.rollout(model, [1, 0], t, parameters=lambda _: 1.1, step=0.05).mean, fixed)


@pytest.mark.parametrize(
    "ask",
    [
        lambda model: model.predict_field(STATES),
        lambda model: gh.rollout(model, [1, 0], [0, 1]),
        lambda model: gh.suggest_states(model, STATES),
        lambda model: gh.HamiltonianRidge.from_gp(model).predict(STATES),
        lambda model: gh.backbone(model, [0.1]),
        lambda model: gh.export(model, "unwritten"),
        gh.modes,
        gh.formula,
        gh.linearize,
        gh.plots.uncertainty_map,
    ],
)
def test_a_whole_family_says_how_to_choose(model, ask):
    with pytest.raises(gh.DataError, match=r"model\.at\(length=\.\.\.\)"):
        ask(model)


def test_bad_values_are_refused(model):
    plain = gh.HamiltonianGP(tuple(model.data))
    for ask, message in [
        (lambda: model.at(mass=1), "the parameters are length; got mass"),
        (lambda: model.at([1, 2]), "one finite number for each of length"),
        (lambda: model.at(np.nan), "one finite number"),
        (lambda: plain.at(1.0), "has no parameters"),
        (lambda: gh.rollout(plain, [1, 0], [0, 1], parameters=np.cos), "has no parameters"),
        (lambda: model.update(STATES, STATES), "are none, but the model's are length"),
        (lambda: model.predict_energy([1, 0, 1.1]), "a reference with a value for each"),
    ]:
        with pytest.raises(gh.DataError, match=message):
            ask()
    assert len(model.states) == 80


def test_a_kernel_that_ignores_a_parameter_is_named(model):
    with pytest.warns(gh.GPHamiltonWarning, match="does not read length"):
        gh.HamiltonianGP(model.data, gh.kernels.separable(1)).fit()


@pytest.mark.slow
def test_an_average_has_members_too(tmp_path):
    result = gh.fit(cases.family(0), angles=["q"])
    error, held = cases.at_fifth_length(result)
    assert error < 0.03 and held > 0.85
    member = result.at(length=1.1)
    gh.save(member, tmp_path / "member.gph")
    wanted = result.predict_field(np.column_stack([STATES, [1.1, 1.1]]))
    assert_allclose(gh.load(tmp_path / "member.gph").predict_field(STATES), wanted)
    assert member.best.parameter_values == {"length": 1.1} and result.best.parameter_values is None
    assert_allclose(gh.modes(member, draws=10).frequency, 1.1**-0.5 / (2 * np.pi), rtol=0.02)
