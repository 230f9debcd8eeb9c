import numpy as np
import pytest
import sympy
from numpy.testing import assert_allclose

import gphamilton as gh
from gphamilton.readouts._formula import _misses_the_motion
from tests.fitting.test_fit import fit

q1, q2, p1, p2, q, p, v = sympy.symbols("q1 q2 p1 p2 q p v")
HENON_HEILES = {q1**2: 0.5, q2**2: 0.5, p1**2: 0.5, p2**2: 0.5, q1**2 * q2: 1.0, q2**3: 1 / 3}


def test_the_six_terms_of_henon_heiles(fitted):
    found = gh.formula(fitted)
    table = found.table
    assert set(table.term) == HENON_HEILES.keys() and found.unexplained < 0.1
    assert np.all(np.abs(table.coefficient - table.term.map(HENON_HEILES)) < 3 * table.std_error)
    assert found.expression.coeff(q2**3) == table.coefficient[table.term == q2**3].item()
    assert "q2**3" in found._repr_html_() and len(gh.plots.formula(found).axes) == 1


def test_errors_are_near_those_of_a_regression_on_the_measurements(fitted):
    """Counting the posterior's values as independent would make them many times too small."""
    table, Z = gh.formula(fitted, HENON_HEILES).table, fitted.data.Z
    slopes = [[term.diff(x) for x in (q1, q2, p1, p2)] for term in table.term]
    design = np.array([sympy.lambdify([q1, q2, p1, p2], slopes)(*z) for z in Z], float)
    information = np.einsum("nka,nla->kl", design, design) / fitted.noise_variance.numpy()
    ratios = table.std_error / np.sqrt(np.linalg.inv(information).diagonal())
    assert ratios.between(0.9, 1.1).all()


def test_terms_that_do_not_suffice():
    model = fit(gh.systems.non_convex().sample(150, noise=0.05, seed=0))
    with pytest.warns(gh.GPHamiltonWarning, match="do not suffice"):
        found = gh.formula(model)
    assert found.expression is None and found.table.empty and found.unexplained > 0.02
    assert "do not suffice" in repr(found)


def test_an_angle_is_tried_unasked():
    found = gh.formula(fit(gh.systems.pendulum(g=1.0).sample(60, noise=0.05, seed=0)))
    assert set(found.table.term) == {sympy.cos(q), p**2}


def test_a_rigs_potential_mass_and_friction(driven):
    found = gh.formula(driven[0])
    assert_allclose(float(found.potential.coeff(sympy.cos(q))), -9, rtol=0.01)
    assert_allclose(float(found.mass[0, 0]), 1, rtol=1e-3)
    assert_allclose(float(found.friction[0].subs(v, 1.5)), 0.95, rtol=0.03)
    assert found.friction[0].has(sympy.sign) and set(found.table.part) == {"V", "M", "F1"}


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        (["q1**2"], "never evaluated"),
        ("q1", "never evaluated"),
        ([q * p1], "uses q,"),
        ([sympy.log(q1)], "finite"),
    ],
)
def test_bad_terms(fitted, terms, message):
    with pytest.raises(gh.DataError, match=message):
        gh.formula(fitted, terms)


def test_terms_are_centred_on_data_far_from_zero():
    rng = np.random.default_rng(1)
    x, y = rng.uniform(-1.5, 1.5, (2, 80))
    found = gh.formula(fit((np.c_[x + 100, y], np.c_[y, -x - x**3] + rng.normal(0, 0.05, (80, 2)))))
    coefficients = dict(zip(found.table.term, found.table.coefficient, strict=True))
    wanted = {(q - 100.0) ** 2: 0.5, (q - 100.0) ** 4: 0.25, p**2: 0.5}
    assert coefficients == pytest.approx(wanted, abs=0.02)


def test_a_rigs_formula_has_to_give_its_motion(driven):
    model = driven[0]
    for gravity, is_missed in (
        (float(gh.formula(model).potential.coeff(sympy.cos(q))), 0),
        (-8, 1),
    ):
        energy = gravity * sympy.cos(q) + v**2 / 2
        assert _misses_the_motion(model, energy, [q, v], model.states[::10]) == is_missed


def test_the_trackers_formula_keeps_the_rule(measured):
    found = gh.formula(gh.fit(gh.read_table(measured / "tracker_export.txt", columns="q=x")))
    assert found.sufficient and found.unexplained < 0.02
