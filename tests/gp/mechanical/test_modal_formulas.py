"""One accelerometer on two modes: the evidence and its gradient, against a dense Gaussian.

The reference has its own equation of motion and its own integration. It takes nothing from the
model but the weights, their prior and the units.
"""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import cumulative_simpson
from scipy.interpolate import CubicSpline
from scipy.stats import Covariance, multivariate_normal

import gphamilton as gh
from gphamilton.gp import engine_of
from gphamilton.gp.mechanical import sensors, terms
from gphamilton.gp.mechanical.likelihood import PriorRoot
from tests.reference import jacobian, loss_gradient, variable_differences
from tests.vibration import Chain, sensed

COUNT, FINE = 60, 12  # samples, and steps to each


class Reference:
    """q̇ = v + p u(t − τ) and v̇ = −k q − c v − ∇(cubic and quartic terms) + g u(t − τ), and a
    reading of Σ sᵢ v̇ᵢ + offset + a direct part of u. All is in the model's own units."""

    def __init__(self, data, equation):
        self.t, self.readings = data.samples.t, data.samples.values[:, 0]
        self.u, self.blocks = data.inputs.values(0), {}
        self.spline, self.widths = CubicSpline(self.t, self.u), equation.geometry.widths
        self.fine = np.linspace(0, self.t[-1], FINE * (COUNT - 1) + 1)
        self.seen = equation.geometry.readout[0, 4:]
        for term, block in zip(equation.terms, equation.blocks, strict=True):
            self.blocks.setdefault(type(term), []).extend(range(block.start, block.stop))
        ((coupling, _),) = equation.of_kind(terms.ModeCoupling)
        ((phases, _),) = equation.of_kind(terms.InputPhases)
        self.powers, self.scales = coupling.basis.powers, phases.scales

    def field(self, t, z, w):
        own, x = {kind: w[places] for kind, places in self.blocks.items()}, z[:2] / self.widths
        by_x = [
            own[terms.ModeCoupling] @ (self.powers[:, i] * np.prod(x ** (self.powers - unit), 1))
            for i, unit in enumerate(np.eye(2))
        ]
        pull = (2 * own[terms.Spring] * x + by_x) / self.widths + own[terms.Viscous] * z[2:]
        u = self.spline(t - own[terms.Delay][0])
        return np.append(
            z[2:] + own[terms.InputPhases] * self.scales * u, own[terms.Gain] * u - pull
        )

    def step(self, t, z, w):
        """One of Runge and Kutta's."""
        h, k1 = self.fine[1], self.field(t, z, w)
        k2 = self.field(t + h / 2, z + h / 2 * k1, w)
        k3 = self.field(t + h / 2, z + h / 2 * k2, w)
        return z + h / 6 * (k1 + 2 * k2 + 2 * k3 + self.field(t + h, z + h * k3, w))

    def path(self, start, w):
        """At the fine times."""
        states = [start]
        for t in self.fine[:-1]:
            states.append(self.step(t, states[-1], w))
        return np.array(states)

    def read(self, n, z, w):
        prompt, direct = w.copy(), w[self.blocks[sensors.Direct]]
        prompt[self.blocks[terms.Delay]] = 0.0
        earlier = self.u[(n - np.arange(len(direct))).clip(0)]
        felt = self.seen @ self.field(self.t[n], z, prompt)[2:]
        return felt + w[self.blocks[sensors.Offset]][0] + direct @ earlier

    def run(self, unknowns):
        """All readings, from the first state and the weights."""
        start, w = unknowns[:4], unknowns[4:]
        return np.array([self.read(n, z, w) for n, z in enumerate(self.path(start, w)[::FINE])])

    def of_forces(self, start, w):
        """[2, N, N]: the readings' covariance under a white force of unit intensity on a mode."""
        path, flows = self.path(start, w), [np.eye(4)]
        for t, z in zip(self.fine[:-1], path, strict=False):
            flows.append(jacobian(lambda z, t=t: self.step(t, z, w), z) @ flows[-1])
        back = np.linalg.inv(flows)[:, :, 2:]
        pushes = np.einsum("nai,nbi->niab", back, back)
        gathered = cumulative_simpson(pushes, x=self.fine, axis=0, initial=0)[::FINE]
        rows = [
            jacobian(lambda z, n=n: self.read(n, z, w), path[n * FINE]) @ flows[n * FINE]
            for n in range(COUNT)
        ]
        earlier = np.minimum.outer(range(COUNT), range(COUNT))
        return np.einsum("ma,mniab,nb->imn", rows, gathered[earlier], rows)


@pytest.fixture(scope="module")
def case():
    """The model, linearised about a path of the reference, and the reference's log evidence as a
    function of the model's present hyperparameters."""
    rng, chain = np.random.default_rng(0), Chain(np.ones(2), np.array([4.0, 3.0]), np.full(2, 0.03))
    motion, u = chain.driven(0.15, COUNT, rng, is_held=False)
    recording = sensed(motion, 0.15, 2, [0], 0.05, rng, u, offset=3.0)
    model = gh.MechanicalGP(recording, hidden=1, hold="spline", friction="viscous")
    engine = engine_of(model)
    solver, estimate = engine.solver, engine.solver.choice.estimate
    data, catalogue = solver.prepared.data, solver.prepared.catalogue(False)
    form = catalogue.simplest().changed([terms.ModeCoupling(catalogue.geometry, 0, 1)])
    estimate = estimate.with_form(replace(form, phase_a_step=0.01))
    reference, start, w = Reference(data, form.equation), estimate.states[0], estimate.weights
    for kind in (terms.ModeCoupling, sensors.Direct, sensors.Offset):
        w[reference.blocks[kind]] = 0.02 * rng.normal(size=len(reference.blocks[kind]))
    w[reference.blocks[terms.Delay]] = 0.0
    estimate = type(estimate).uncut(estimate.form, w, reference.path(start, w)[::FINE])
    engine.solver = replace(solver, choice=replace(solver.choice, estimate=estimate))

    unknowns, of_forces = np.append(start, w), reference.of_forces(start, w)
    mean, slopes = reference.run(unknowns), jacobian(reference.run, unknowns, 1e-5)

    def dense_evidence():
        values = solver.layout(engine.spec).values(engine.prior())
        root = PriorRoot(form.equation, values)
        covariance = (slopes * np.append(np.ones(4), root.deviations**2)) @ slopes.T
        covariance += np.tensordot(values["process_variance"], of_forces, 1)
        covariance += values["likelihood.variance"][0] * np.eye(COUNT)
        factor = Covariance.from_cholesky(np.linalg.cholesky(covariance))  # rounds less than eigh
        density = multivariate_normal(mean + slopes[:, 4:] @ (root.mean - w), factor)
        return density.logpdf(reference.readings) - COUNT * np.log(data.frame.reading_scale[0])

    return model, dense_evidence


def test_the_evidence_is_that_of_a_dense_gaussian(case):
    model, dense_evidence = case
    assert_allclose(model.log_marginal_likelihood(), dense_evidence(), atol=0.01)


def test_so_is_its_gradient(case):
    model, dense_evidence = case
    differences = variable_differences(lambda: -dense_evidence(), model.trainable_variables, 1e-4)
    assert np.sum(np.abs(differences) > 0.05) >= 5
    assert_allclose(loss_gradient(model), differences, rtol=2e-3, atol=1e-3)
