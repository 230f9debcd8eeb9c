"""The recorded programs and the Numba integrator, against TensorFlow's."""

import gpflow
import numpy as np
import pytest
from gpflow.kernels import Constant, Linear, Matern32, Matern52, Periodic, RationalQuadratic
from numpy.testing import assert_allclose

import gphamilton as gh
from gphamilton.dynamics._draws import draw_energies
from gphamilton.dynamics._energies import Energies
from gphamilton.dynamics._flow import flow
from gphamilton.prior import Kind, Prior, Sites, can_be_recorded, freeze
from gphamilton.prior._programs import RecordedProgram, TracedProgram


def prior_of(kernel, structure=None):
    spec, slots = freeze(4, kernel, structure or gh.structures.Canonical(), None)
    return Prior(spec, slots.values())


@pytest.mark.parametrize(
    ("kernel", "left", "right", "local"),
    [
        (lambda: gh.kernels.mechanical(2, ["q1"]), Kind.FIELD, Kind.FIELD, False),
        (lambda: gh.kernels.central(2) + Constant(), Kind.FIELD, Kind.VALUE, False),
        (lambda: gh.kernels.pairwise(2, ["q2"]), Kind.CENTRED, Kind.CENTRED, False),
        (lambda: RationalQuadratic() * Matern52() + Linear(), Kind.CENTRED, Kind.FIELD, False),
        (lambda: Periodic(Matern32(active_dims=[1])) + Linear(), Kind.FIELD, Kind.FIELD, True),
    ],
)
def test_tiles_and_their_gradients(kernel, left, right, local):
    prior, rng = prior_of(kernel(), gh.structures.Dissipative(0.2)), np.random.default_rng(0)
    spec, theta = prior.spec.covariance, prior.theta + rng.uniform(0, 0.3, len(prior.theta))
    states = [rng.normal(size=(count, 4)) for count in ([150] if local else [5, 150])]
    ours, theirs = (cls(spec, left, right, local) for cls in (RecordedProgram, TracedProgram))
    assert can_be_recorded(spec) and ours.keys == theirs.keys
    planes = ours.planes(theta, *states)
    for found, wanted in zip(planes, theirs.planes(theta, *states), strict=True):
        assert_allclose(found, np.broadcast_to(wanted, found.shape), rtol=1e-10, atol=1e-12)
    weights = [rng.normal(size=plane.shape) for plane in planes]
    gradients = (each.pull_back_planes(weights, theta, *states) for each in (ours, theirs))
    assert_allclose(*gradients, rtol=1e-9, atol=1e-10)


def test_other_forms_are_traced():
    plain = gpflow.kernels.SquaredExponential()
    plain.variance = 2.0
    for kernel in (plain, gh.kernels.Sobolev(), Linear() + gpflow.kernels.Cosine()):
        assert not can_be_recorded(prior_of(kernel).spec.covariance)


def test_both_integrators_take_the_same_path(fitted, monkeypatch):
    rng, t = np.random.default_rng(0), np.linspace(0, 7, 71)
    (group,) = draw_energies(fitted, 3, rng, fitted.states)
    starts, kicks = rng.normal(0, 0.1, (3, 2, 4)), rng.normal(0, 1e-3, (70, 3, 2, 4))

    def results():
        values = group.first_at(Sites(Kind.VALUE, fitted.states))
        return flow(group, starts, t, 0.06, np.ones(4), kicks), values - values[0]

    assert group.has_loops
    ours = results()
    monkeypatch.setattr(Energies, "has_loops", False)
    for found, wanted in zip(ours, results(), strict=True):
        assert_allclose(found, wanted, atol=1e-7)
