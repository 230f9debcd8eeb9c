"""Minima, saddles and barriers."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import gphamilton as gh
from gphamilton.reporting import Subject, write_report
from tests import observations as cases
from tests.observations import DEEPEST, SADDLE, SURFACE
from tests.reference import jacobian

# Müller and Brown's three minima by rising energy, and then their two saddles.
POINTS = np.array([DEEPEST, [0.6235, 0.0280], [-0.0500, 0.4667], [0.2125, 0.2930], SADDLE])
ENERGIES = SURFACE.hamiltonian(POINTS) - SURFACE.hamiltonian(DEEPEST)


@pytest.fixture(scope="module")
def model():
    model = gh.HamiltonianGP(cases.landscape(0, 120), structure=SURFACE.structure)
    model.fit()
    return model


def test_the_reference_surface():
    assert_allclose(SURFACE.gradient(POINTS), jacobian(SURFACE.hamiltonian, POINTS), atol=1e-4)
    assert np.abs(SURFACE.gradient(POINTS)).max() < 0.2
    assert_allclose(ENERGIES[-1], cases.BARRIER, atol=1e-4)


def test_each_stationary_point_has_its_energy_and_all_its_directions(model):
    table = gh.modes(model, draws=30).query("certain")
    points = table.drop_duplicates("equilibrium")
    assert_allclose(points[["x", "y"]], POINTS, atol=0.01)
    assert np.all(np.abs(points.energy - ENERGIES) <= 3 * points.energy_std + 1e-3)
    assert points.energy_std.iloc[0] == 0 and points.energy_std.iloc[1:].between(0.02, 0.5).all()
    rates = np.linalg.eigvalsh(jacobian(SURFACE.field, POINTS))[:, ::-1]
    assert_allclose(table.growth_rate, rates.ravel(), rtol=0.1)


def test_barriers_join_the_right_minima(model):
    found = gh.barriers(model, draws=30).query("probability > 0.9")
    ways = found[["start", "end", "saddle"]].to_numpy(int)
    assert ways.tolist() == [[0, 2, 4], [1, 2, 3], [2, 1, 3], [2, 0, 4]]
    truth = ENERGIES[ways[:, 2]] - ENERGIES[ways[:, 0]]
    assert np.all(np.abs(found.barrier - truth) < 3 * found.barrier_std)


def test_a_saddle_with_momenta_is_one_mode_with_its_barrier():
    system = gh.systems.pendulum()
    model = gh.HamiltonianGP(system.sample(60, noise=0.02, seed=0, half_width=3.5))
    model.fit()
    saddles = gh.modes(model, draws=20).query("not stable")
    assert saddles.equilibrium.is_unique and len(saddles) == 2
    assert np.all(np.abs(saddles.energy - 2) < 3 * saddles.energy_std)
    with pytest.raises(gh.DataError, match="Gradient"):
        gh.barriers(model)


@pytest.mark.parametrize("energies", [True, False])
def test_a_suggestion_lowers_the_barriers_variance_most(energies):
    data, candidates = cases.landscape(0, 15, energies), SURFACE.sample(12, seed=1)[0]
    model = gh.HamiltonianGP(data, structure=SURFACE.structure)

    def variance_after(states):
        grown = gh.HamiltonianGP(data, structure=SURFACE.structure)
        grown.update(states, 0 * states, energies=np.zeros(len(states)) if energies else None)
        return float(grown.predict_energy(SADDLE, DEEPEST)[1][0, 0])

    first, second = gh.suggest_states(model, candidates, 2, target=SADDLE, reference=DEEPEST)
    assert_allclose(first, min(candidates, key=lambda z: variance_after(z[None])))
    others = [z for z in candidates if not np.array_equal(z, first)]
    assert_allclose(second, min(others, key=lambda z: variance_after(np.array([first, z]))))


def test_headings_name_the_coordinates_of_a_landscape_only():
    frames = [pd.DataFrame(side, columns=["x", "y"]) for side in cases.landscape(0)]
    assert gh.HamiltonianGP(frames, structure=SURFACE.structure).coordinate_names == ("x", "y")
    assert gh.HamiltonianGP(frames).coordinate_names == ("q", "p")


@pytest.mark.slow
def test_the_report_lists_minima_saddles_and_barriers(tmp_path):
    result = gh.fit(cases.landscape(0, 60), structure=SURFACE.structure)
    assert "oblique" in result.table.kernel[0] and cases.barrier_error(result) < 2
    gh.save(result, tmp_path / "result.gph")
    subject = Subject(gh.load(tmp_path / "result.gph"))
    write_report(subject, tmp_path / "report.html")
    text = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert subject.incomplete == [] and "Period against" not in text and "H(q, p)" not in text
    assert "minimum 0</td><td>x = -0.5" in text and "barrier from 0 to 2</td><td>10" in text


@pytest.mark.filterwarnings("ignore:there is no equilibrium")
@pytest.mark.parametrize("curvature", [0.0, 1.0])
def test_a_slope_or_a_single_well_has_no_barriers(curvature):
    rng = np.random.default_rng(0)
    Z = rng.uniform(-1, 1, (20, 2))
    forces = 0.3 - curvature * Z + rng.normal(0, 0.001, Z.shape)
    model = gh.HamiltonianGP((Z, forces), structure=SURFACE.structure)
    model.fit()
    assert len(gh.modes(model, draws=10)) == 2 * curvature and gh.barriers(model, draws=10).empty
