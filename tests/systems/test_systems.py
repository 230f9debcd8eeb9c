import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import gphamilton as gh
from gphamilton import systems
from tests.reference import jacobian, symplectic

# Each energy at one state, worked out from its formula.
KNOWN = [
    (systems.oscillator(3, frequency=2), [1, 0, 0, 0, 2, 0], 4.0),
    (systems.pendulum(m=2, length=3, g=5), [np.pi, 6], 61.0),
    (systems.double_pendulum(), [np.pi / 2, 0, 1, 2], 9 / 25 + 24.5 * 3),
    (systems.henon_heiles(), [1, 3, 2, 0], 19.0),
    (systems.henon_heiles(textbook=True), [1, 3, 2, 0], 1.0),
    (systems.frenkel_kontorova(), [0, np.pi, 1, 1], 1 + np.pi**2 / 2),
    (systems.non_convex(), [0.75, 0, 0, 2], 3 + np.sin(0.75) / 0.75),
    (systems.two_body(), [3, 4, 1, 0], 0.3),
    (systems.rkhs_test_function(), [1, 2, 1, 1], 8 * np.exp(-7 / 4)),
]


@pytest.mark.parametrize(("system", "state", "energy"), KNOWN)
def test_energy_and_field(system, state, energy):
    assert_allclose(system.hamiltonian(state), [energy])
    Z, X = system.sample(30, seed=0)
    assert_allclose(
        X, jacobian(system.hamiltonian, Z) @ symplectic(Z.shape[1]).T, rtol=1e-6, atol=1e-8
    )


def test_the_origin():
    assert_allclose(systems.non_convex().hamiltonian([0, 0, 0, 0]), 1)
    assert_allclose(systems.non_convex().field([0, 1e-9, 0, 0]), [[0, 0, -2 * np.pi / 3, 1e-9 / 3]])
    with pytest.raises(gh.DataError, match="singular"):
        systems.two_body().field([0, 0, 1, 1])


def test_sampling():
    system = systems.double_pendulum()
    Z, X = system.sample(5000, noise=0.2, seed=1)
    assert_array_equal(Z, system.sample(5000, seed=1)[0])
    assert_allclose([Z.min(), Z.max(), np.std(X - system.field(Z))], [-3, 3, 0.2], rtol=0.02)


def test_potential_error_ignores_only_the_level():
    system = systems.henon_heiles()
    assert system.potential_error(lambda Z: system.hamiltonian(Z) + 7) < 1e-12
    assert_allclose(system.potential_error(lambda Z: system.hamiltonian(Z) + np.sign(Z[:, 0])), 1)
