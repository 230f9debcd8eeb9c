import gpflow
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import gphamilton as gh
from gphamilton.structures import Dissipative, Gradient, Linear, Poisson
from tests.fitting.test_fit import fit
from tests.recordings import greydanus_error
from tests.reference import loss_gradient, problem, rmse, symplectic, variable_differences

MATRIX = np.array([[0.0, 2, 0], [-1, -0.3, 0.5], [0, 1, 1]])


@gh.saveable
def hat(z):
    return np.array([[0, -z[2], z[1]], [z[2], 0, -z[0]], [-z[1], z[0], 0]])


@gh.saveable
def hats(Z):
    return np.cross(np.eye(3), Z[:, None])


CASES = {
    "gradient": (3, Gradient, lambda z: -np.eye(3)),
    "one coordinate": (1, Gradient, lambda z: -np.eye(1)),
    "linear": (3, lambda: Linear(MATRIX), lambda z: MATRIX),
    "friction": (
        4,
        lambda: Dissipative([0.2, 0.5]),
        lambda z: symplectic(4) - np.diag([0, 0, 0.2, 0.5]),
    ),
    "diagonal": (
        2,
        lambda: Dissipative(0.3, on="diagonal"),
        lambda z: symplectic(2) - 0.3 * np.eye(2),
    ),
    "poisson": (3, lambda: gh.systems.rigid_body().structure, hat),
    "poisson, NumPy": (3, lambda: Poisson(hats), hat),
    "poisson, one state": (3, lambda: Poisson(hat), hat),
}


@pytest.mark.parametrize("case", CASES)
def test_matches_the_dense_formulas_and_saves(case, tmp_path):
    width, structure, S = CASES[case]
    model, dense, T = problem(width, missing=0.2, S=S, structure=structure())
    assert_allclose(model.log_marginal_likelihood(), dense.log_likelihood(), rtol=1e-9)
    assert_allclose(model.predict_f(T)[0][:, 0], dense.value(T)[0], rtol=1e-8)
    assert_allclose(np.ravel(model.predict_field(T)[1]), np.diag(dense.field(T)[1]), rtol=1e-8)
    assert_allclose(
        gh.HamiltonianRidge.from_gp(model).predict(T).ravel(), dense.field(T)[0], rtol=1e-8
    )
    model.mean_function = gpflow.functions.Linear(np.ones((width, 1)))
    differences = variable_differences(model.training_loss, model.trainable_variables)
    assert_allclose(loss_gradient(model), differences, rtol=1e-5, atol=1e-6)
    gh.save(model, tmp_path / "model.gph")
    assert_array_equal(gh.load(tmp_path / "model.gph").predict_field(T), model.predict_field(T))


def test_damping_is_recovered_and_selected_only_where_it_is():
    for damping, chosen in [(0.1, "Dissipative"), (0.0, "Canonical")]:
        data = gh.systems.pendulum(damping=damping).sample(100, noise=0.05, seed=0)
        selection = gh.select_kernel(data, candidates=[gpflow.kernels.RBF(lengthscales=[1, 1])])
        assert set(selection.table.structure) == {"Canonical", "Dissipative"}
        assert selection.table.structure[0] == chosen
        if damping:
            assert_allclose(selection.best.structure.damping, 0.1, rtol=0.1)
            assert gh.laplace(selection.best).table.status["structure.damping[0]"] == "ok"
            assert gh.diagnose(selection.best).warnings == []


@pytest.mark.parametrize("written_in", ["TensorFlow", "NumPy"])
@pytest.mark.slow
def test_rigid_body(written_in):
    body = gh.systems.rigid_body()
    assert_allclose(body.field([1, 2, 3]), [np.cross([1, 2, 3], [1, 1, 1])])
    structure = body.structure if written_in == "TensorFlow" else Poisson(hats)
    model = gh.select_kernel(body.sample(50, noise=0.005, seed=0), structure=structure).best
    T, truth = body.sample(100, seed=1)
    assert rmse(model.predict_field(T)[0], truth) < 0.01
    result = gh.rollout(model, [0.2, 0.6, 0.1], np.linspace(0, 10, 11), draws=2, seed=0)
    assert_allclose(result.mean, body.flow([0.2, 0.6, 0.1], result.t), atol=0.05)
    assert_allclose(np.sum(result.samples**2, axis=-1), 0.41, rtol=1e-9)  # the Casimir
    assert gh.plots.uncertainty_map(model, resolution=4).axes[0].get_xlabel() == "$z_{1}$"
    assert gh.plots.phase_portrait(model, resolution=4).axes[0].get_ylabel() == "$z_{2}$"


def test_a_gradient_flow_runs_downhill():
    Z = np.random.default_rng(0).uniform(-2, 2, (30, 1))
    model = fit((Z, Z - Z**3), structure=Gradient())
    assert_allclose(gh.rollout(model, [0.2], [0, 20]).mean[-1], 1, atol=1e-4)


def test_measured_pendulum_by_the_published_protocol(measured):
    (recording,) = gh.read_table(measured / "pendulum_trajectory.csv")
    with pytest.warns(gh.GPHamiltonWarning, match="leads p"):  # it takes forward differences
        assert greydanus_error(recording, structure=Dissipative(), noise="per_component") <= 1.5e-3


@pytest.mark.parametrize(
    ("structure", "message"),
    [
        (lambda: Dissipative(-1), "not negative"),
        (lambda: Dissipative([1, 2, 3]), "1 or 2 numbers"),
        (lambda: Dissipative(on="q"), "on must be one of"),
        (lambda: Linear(MATRIX), "4 columns"),
        (lambda: Linear([1, 2]), "square"),
        (lambda: Poisson(hat), "4 × 4 matrix"),
        (lambda: Poisson(MATRIX), "use Linear"),
    ],
)
def test_bad_structures_are_refused(structure, message):
    with pytest.raises(gh.DataError, match=message):
        problem(4, structure=structure())
