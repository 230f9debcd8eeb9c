"""Modes and backbones against known answers."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, special

import gphamilton as gh
from gphamilton.dynamics import SampledHamiltonian
from gphamilton.readouts._equilibria import EquilibriumFinder
from tests.fitting.test_fit import fit

SPRINGS, MASSES = np.array([[7.0, -3.0], [-3.0, 5.0]]), np.array([1.0, 2.5])
FREQUENCIES = np.sqrt(linalg.eigvalsh(SPRINGS, np.diag(MASSES))) / (2 * np.pi)


def oscillators(seed):
    rng = np.random.default_rng(seed)
    q, p = np.hsplit(Z := rng.uniform(-1, 1, (40, 4)), 2)
    return Z, np.hstack([p / MASSES, -q @ SPRINGS]) + 0.1 * rng.standard_normal(Z.shape)


@pytest.fixture(scope="module")
def swing():
    """dp/dt = −sin q − 0.05 p, seen to beyond the saddles."""
    system, Z = (
        gh.systems.pendulum(g=1.0, damping=0.05),
        np.random.default_rng(0).uniform(-1, 1, (150, 2)),
    )
    Z = Z * [3.6, 2.4]
    X = system.field(Z) + 0.02 * np.random.default_rng(1).standard_normal(Z.shape)
    return fit((Z, X), structure=gh.structures.Dissipative())


def test_two_oscillators_of_unequal_mass():
    table = gh.modes(fit(oscillators(0)), draws=50)
    assert list(table.equilibrium) == [0, 0] and table.stable.all() and table.certain.all()
    assert np.all(np.abs(table.frequency - FREQUENCIES) < 3 * table.frequency_std)
    assert np.all(table.frequency_std < 0.05 * FREQUENCIES) and not table.damping_ratio.any()
    assert np.all(np.abs(table.q1) < 3 * table.q1_std) and table.q1_std.max() < 0.02


def test_a_pendulums_rest_and_saddles(swing):
    table = gh.modes(swing, draws=50)
    assert list(table.stable) == [True, False, False]
    assert_allclose(np.abs(table.q), [0, np.pi, np.pi], atol=0.03)
    assert_allclose(table.frequency, [1 / (2 * np.pi), 0, 0], rtol=0.02)
    assert_allclose(table.damping_ratio[0], 0.025, rtol=0.1)
    assert_allclose(table.growth_rate[1:], 0.975, rtol=0.05)
    assert len(gh.plots.modes(table).axes) == 3


def test_an_equilibrium_that_only_some_draws_have():
    """V′ = q³ − 0.03 q: the two wells are shallower than the noise."""
    rng = np.random.default_rng(0)
    q, p = (Z := rng.uniform(-1, 1, (40, 2))).T
    X = np.column_stack([p, 0.03 * q - q**3]) + 0.03 * rng.standard_normal(Z.shape)
    table = gh.modes(fit((Z, X)), draws=60)
    saddles = table[~table.stable]
    assert (
        len(saddles) == 1 and not saddles.certain.any() and 0.05 < saddles.probability.max() < 0.95
    )


def test_no_equilibrium_is_said():
    Z = np.random.default_rng(0).uniform(1, 2, (20, 2))
    with pytest.warns(gh.GPHamiltonWarning, match="no equilibrium"):
        assert gh.modes(fit((Z, Z[:, ::-1] * [1, -1] + 0.01 * np.sin(99 * Z))), draws=8).empty


def test_the_period_is_the_elliptic_integral(swing):
    peaks = np.array([0.2, 1.0, -2.0, 2.7])
    table = gh.backbone(swing, peaks, draws=40)
    m = np.sin(peaks / 2) ** 2
    period, action = 4 * special.ellipk(m), 16 * (special.ellipe(m) - (1 - m) * special.ellipk(m))
    assert np.all(np.abs(table.period - period) < 3 * table.period_std)
    assert np.all(table.period_std < 0.01 * period)
    assert np.all(np.abs(table.quality - 4 * np.pi * m / (0.05 * action)) < 3 * table.quality_std)
    assert np.all(table.quality_std < 1.5) and len(gh.plots.backbone(table).axes) == 2


def test_beyond_a_separatrix_and_beyond_the_data(swing):
    with pytest.warns(
        gh.GPHamiltonWarning, match="at amplitude 3.4 the motion passes a separatrix"
    ):
        assert list(gh.backbone(swing, [1, 3.4], draws=5).period.isna()) == [False, True]
    small = fit(gh.systems.oscillator().sample(30, noise=0.01, seed=0))
    with pytest.warns(gh.GPHamiltonWarning, match="beyond the data"):
        assert gh.backbone(small, [1.3 * small.states.max()], draws=5).quality[0] == np.inf


def test_a_rig(driven):
    assert_allclose(gh.modes(driven[0], draws=20).frequency[0], 3 / (2 * np.pi), rtol=0.01)
    table = gh.backbone(driven[0], [0.3, 0.8], draws=10)
    assert_allclose(
        table.period, 4 / 3 * special.ellipk(np.sin(table.amplitude / 2) ** 2), rtol=0.003
    )
    assert table.quality[0] < table.quality[1]  # dry friction costs small swings the most


def test_bad_requests(fitted, swing):
    with pytest.raises(gh.DataError, match="one degree of freedom"):
        gh.backbone(fitted, [0.1])
    with pytest.raises(gh.DataError, match="other than zero"):
        gh.backbone(swing, [0])


def test_a_draw_whose_field_is_not_finite_has_no_equilibrium(fitted):
    def field(sites):
        q, p = np.hsplit(sites.states, 2)
        return np.where(q[:, :1] > 0.5, np.nan, np.hstack([p, -q]))

    states = np.outer([0.0, 1.0], np.ones(4))
    found = EquilibriumFinder(fitted).at(SampledHamiltonian(field, 4), states)
    assert_allclose(np.abs(found[0].values), 1)
    assert np.isnan(found[1].state).all()
