"""Fits to frames: their errors and intervals, more frames, many frames, and files."""

from dataclasses import replace

import numpy as np
import pytest
from ase.cluster import Icosahedron
from numpy.testing import assert_allclose, assert_array_equal

import gphamilton as gh
from gphamilton.data import sample_rows
from gphamilton.gp import engine_of
from gphamilton.gp.exact import _molecule
from gphamilton.prior import Basis, Kind, Sites
from tests.frames.test_kernel import scattered, two_waters
from tests.molecules import fitted, rattled


def misses(model, frames):
    """The forces' error as a share of their size, and the share inside the 95% intervals."""
    mean, variance = map(np.ravel, model.predict_y(frames))
    errors = np.abs(mean - frames.forces.ravel())
    return errors.mean() / np.abs(frames.forces).mean(), np.mean(errors < 1.96 * np.sqrt(variance))


@pytest.mark.slow
def test_few_frames_give_forces_and_energies_within_their_intervals():
    result, test = fitted("CH3OH"), rattled("CH3OH", 200, seed=1)
    error, held = misses(result, test)
    assert result.best.fit_result.converged and error < 0.02 and 0.9 < held < 0.995
    mean, variance = map(np.ravel, result.predict_f(test))
    assert np.abs(mean - test.energies).mean() < 0.02 * test.energies.std()
    assert np.mean((mean - test.energies) ** 2 < 1.96**2 * variance) > 0.85
    assert gh.diagnose(result).warnings == [] and "20 frames of CH4O" in str(result.summary())


def test_predictions_take_atoms_and_lists_of_them():
    result, test = fitted("CH3OH"), rattled("CH3OH", 3, seed=1)
    images, states = test.to_atoms(), np.asarray(test)
    assert_array_equal(result.predict_y(images), result.predict_y(states))
    assert result.predict_field(images[0])[0].shape == (1, 18)
    differences = result.predict_energy(test, reference=images[0])[0]
    assert_allclose(np.ravel(differences), test.energies - test.energies[0], atol=0.02)
    density = result.predict_log_density((states, test.forces.reshape(3, -1)))
    assert_array_equal(result.predict_log_density(images), density)
    assert result.predict_f_samples(test, 4, seed=0).shape == (4, 3, 1)


def test_the_mean_is_the_ridge_estimators():
    result, test = fitted("CH3OH"), rattled("CH3OH", 3, seed=1)
    ridge = gh.HamiltonianRidge.from_gp(result.best)
    assert_allclose(ridge.predict(test), result.predict_field(test)[0], atol=1e-5)


def test_widening_scales_the_variance_and_leaves_the_mean(monkeypatch):
    frames, test, found = rattled("H2O", 8), rattled("H2O", 5, seed=1), []
    for factor in (0.5, 3.0):
        monkeypatch.setattr(_molecule, "_widening", lambda *_, factor=factor: factor)
        model = gh.HamiltonianGP(frames)
        assert_allclose(model.fit().loss, model.training_loss())
        found.append(model.predict_y(test))
    assert "multiplied by 3" in model.fit_result.message
    assert_allclose(found[1][0], found[0][0], atol=1e-5)
    assert_allclose(found[1][1], 3 * found[0][1], rtol=0.01)


@pytest.mark.parametrize(
    ("atoms", "count", "most"),
    [
        ("N2", 10, 0.01),
        ("CO2", 12, 0.02),
        pytest.param(two_waters(), 15, 0.05, marks=pytest.mark.slow),
        pytest.param(Icosahedron("Cu", 2), 6, 0.1, marks=pytest.mark.slow),
    ],
    ids=["diatomic", "linear", "two molecules", "cluster"],
)
@pytest.mark.slow
def test_unusual_molecules_fit(atoms, count, most):
    error, held = misses(gh.fit(rattled(atoms, count)), rattled(atoms, 30, seed=1))
    assert error < most and held > 0.8


@pytest.mark.parametrize("missing", ["forces", "energies"])
@pytest.mark.slow
def test_forces_or_energies_alone(missing):
    frames, test = replace(rattled("H2O", 40), **{missing: None}), rattled("H2O", 20, seed=1)
    result = gh.fit(frames)
    (atoms,) = test[0].to_atoms()
    atoms.calc = gh.to_ase(result)
    predict = result.predict_energy if missing == "energies" else result.predict_f
    assert_allclose(atoms.get_potential_energy(), predict(atoms)[0], atol=1e-6)
    assert misses(result, test)[0] < 0.05


def test_suggested_frames_help_more_than_others_and_update_adds_them(tmp_path):
    gh.save(fitted("CH3OH"), tmp_path / "a.gph")
    chosen, unchosen = gh.load(tmp_path / "a.gph"), gh.load(tmp_path / "a.gph")
    pool = rattled("CH3OH", 30, seed=2) + rattled("CH3OH", 30, 0.09, seed=3)
    picks = gh.suggest_states(chosen, pool, 5)
    before = chosen.best
    chosen.update(picks.to_atoms())
    unchosen.update(pool[::12])
    assert (len(chosen.states), len(chosen.best.states), len(before.states)) == (25, 25, 20)
    variances = [np.mean(each.predict_y(pool)[1]) for each in (chosen, unchosen, before)]
    assert variances[0] < 0.8 * variances[1] < 0.8 * variances[2]
    gh.save(chosen, tmp_path / "a.gph")  # which forgets the factor that was extended
    assert_allclose(gh.load(tmp_path / "a.gph").predict_y(pool), chosen.predict_y(pool), atol=1e-5)
    with pytest.raises(gh.DataError, match="no forces and no energies"):
        chosen.update(gh.Frames(pool.numbers, pool.positions))
    assert len(chosen.states) == 25


@pytest.mark.parametrize("fitted_rows", [6000, 100])
def test_an_interrupt_keeps_the_best_so_far(monkeypatch, fitted_rows):
    frames, calls, evidence = rattled("H2O", 20), [], _molecule.MoleculeSolver.evidence

    def interrupted(solver, prior):
        calls.append(prior)
        if len(calls) == 12:
            raise KeyboardInterrupt
        return evidence(solver, prior)

    monkeypatch.setattr(_molecule, "FITTED_ROWS", fitted_rows)
    monkeypatch.setattr(_molecule.MoleculeSolver, "evidence", interrupted)
    with pytest.raises(KeyboardInterrupt) as stop:
        gh.fit(frames)
    assert "interrupted" in stop.value.best.fit_result.message
    assert stop.value.best.training_loss() < gh.HamiltonianGP(frames).training_loss() - 10


def test_a_fit_shows_its_progress(capsys):
    gh.fit(rattled("H2O", 6), progress=True)
    assert "Fitting" in capsys.readouterr().err


@pytest.fixture
def small_limits(monkeypatch):
    """Water's frames have ten rows each."""
    for name, rows in {"FITTED_ROWS": 100, "BASIS_ROWS": 120, "EXACT_ROWS": 300}.items():
        monkeypatch.setattr(_molecule, name, rows)


def test_frames_left_out_of_a_large_model_are_as_by_the_inverse(small_limits):
    model = scattered(rattled("H2O", 25))
    engine = engine_of(model)
    some, every = engine.solver.left_out(engine), engine.evidence().leave_one_out()
    rows = np.isfinite(some.residuals).all(axis=1)
    assert rows.sum() >= 4
    assert_allclose(some.residuals[rows], every.residuals[rows], atol=1e-7)
    assert_allclose(some.covariances[rows], every.covariances[rows], atol=1e-8)


def test_the_projected_posterior_is_a_plain_formula(small_limits):
    frames, test = replace(rattled("H2O", 40), energies=None), np.asarray(rattled("H2O", 3, seed=1))
    model = gh.HamiltonianGP(frames, noise_variance=0.01)
    posterior = engine_of(model).posterior()
    cross, basis = posterior.prior.covariance.cross, posterior.basis
    assert isinstance(basis, Basis) and basis.size == 13 * 9
    every = Sites(Kind.FIELD, np.vstack([test, frames]))
    k = cross(every, basis)
    projected = k @ np.linalg.solve(cross(basis, basis) + 0.01 * np.eye(basis.size), k.T)
    left_open = (cross(every, every) - projected).diagonal()[27:].reshape(40, 9)
    noise = 0.01 + left_open[sample_rows(40, 20)].mean()
    inverse = np.linalg.inv(projected[27:, 27:] + 0.01 * np.eye(360))
    gain, (mean, variance) = projected[:27, 27:] @ inverse, model.predict_field(test)
    assert_allclose(np.ravel(mean), gain @ frames.forces.ravel(), atol=1e-6)
    of_regression = noise / 0.01 * (projected[:27, :27] - gain @ projected[27:, :27])
    expected = (cross(every, every) - projected)[:27, :27] + of_regression
    assert_allclose(np.ravel(variance), expected.diagonal(), atol=1e-8)

    left_out = engine_of(model).solver.left_out(engine_of(model))
    n = np.flatnonzero(np.isfinite(left_out.residuals[:, 0]))[0]
    own = slice(9 * n, 9 * n + 9)
    residual = np.linalg.solve(inverse[own, own], inverse[own] @ frames.forces.ravel())
    assert_allclose(left_out.residuals[n], residual, atol=1e-6)


@pytest.mark.parametrize(("count", "gain"), [(28, 0.8), (60, 1.0)], ids=["exact", "projected"])
@pytest.mark.slow
def test_hyperparameters_come_from_a_part_and_all_frames_count(small_limits, count, gain, tmp_path):
    frames, test = rattled("H2O", count, 0.08), rattled("H2O", 50, 0.07, seed=1)
    result = gh.fit(frames)
    facts = dict(result.summary().facts)
    assert facts["hyperparameters from"] == "10 frames"
    assert ("projected on" in facts) == (count == 60)
    part = engine_of(result.best).solver.part.data
    few = gh.HamiltonianGP(part, result.best.kernel, None, result.noise_variance.numpy())
    error, held = misses(result, test)
    assert error < gain * misses(few, test)[0] and held > 0.85
    assert engine_of(result.best).posterior() is engine_of(result._members[0]).posterior()
    gh.save(result, tmp_path / "a.gph")
    assert_allclose(gh.load(tmp_path / "a.gph").predict_y(test), result.predict_y(test), atol=1e-9)
    result.update(test[:5])
    assert "projected on" in dict(result.summary().facts)
    with pytest.raises(gh.TooLargeError, match="on fewer"):
        result.best.log_marginal_likelihood()


def test_another_kernel_needs_a_model_of_its_own():
    frames = rattled("H2O", 5)
    model = gh.HamiltonianGP(frames)
    model.kernel += gh.kernels.gaussian(3.0)
    with pytest.raises(gh.DataError, match="new HamiltonianGP"):
        model.fit()
    (atoms,) = rattled("H2O", 1, seed=1).to_atoms()
    atoms.calc = gh.to_ase(other := gh.HamiltonianGP(frames, model.kernel))
    assert_allclose(atoms.get_forces().ravel(), other.predict_y(atoms)[0][0])
