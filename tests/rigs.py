"""Simulated rigs with known V, M and friction, integrated by SciPy."""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy.integrate import solve_ivp

import gphamilton as gh
from tests.reference import jacobian


@dataclass
class Rig:
    """The functions take one position or velocity [d]. ``push`` is all forces but the friction's
    and the motor's, which ``gain`` [d] times a held input gives ``delay`` later."""

    potential: object
    mass: object
    push: object
    friction: object
    starts: list
    t: np.ndarray
    noise: float
    angles: tuple = ()
    gain: object = None
    delay: float = 0.0

    def acceleration(self, q, v, u=0.0):
        motor = 0.0 if self.gain is None else self.gain * u
        return np.linalg.solve(self.mass(q), self.push(q, v) - self.friction(v) + motor)

    def field(self, states):
        return np.array(
            [
                np.append(v, self.acceleration(q, v))
                for q, v in zip(*np.hsplit(states, 2), strict=True)
            ]
        )

    def path(self, start, t, u=None):
        def rate(_, z, held=0.0):
            q, v = z[: len(z) // 2], z[len(z) // 2 :]
            return np.concatenate([v, self.acceleration(q, v, held)])

        if u is None:
            return solve_ivp(rate, t[[0, -1]], start, "DOP853", t, rtol=1e-10, atol=1e-11).y.T
        jumps = t + self.delay
        edges = np.union1d(t, jumps[jumps < t[-1]])
        states = [np.array(start, float)]
        for a, b in itertools.pairwise(edges):
            held = u[max(np.searchsorted(jumps, (a + b) / 2) - 1, 0)]
            states.append(
                solve_ivp(
                    rate, (a, b), states[-1], args=(held,), rtol=1e-7, atol=1e-9, first_step=b - a
                ).y[:, -1]
            )
        return np.array(states)[np.searchsorted(edges, t)]

    def record(self, seed, t=None, noise=None):
        """Noisy recordings, and the true states of all their samples."""
        rng, t = np.random.default_rng(seed), self.t if t is None else t
        recordings, paths = [], []
        for start in self.starts:
            u = None
            if self.gain is not None:
                u = np.convolve(rng.standard_normal(len(t) + 5), np.ones(6) / np.sqrt(6), "valid")
            paths.append(self.path(np.array(start) * rng.uniform(0.9, 1.1), t, u))
            q = paths[-1][:, : len(start) // 2]
            errors = (self.noise if noise is None else noise) * rng.standard_normal(q.shape)
            recordings.append(gh.Recording(t, q + errors, inputs=u))
        return recordings, np.vstack(paths)

    def errors(self, model, states):
        """The relative errors of V, M and the friction, at the scale that suits M best."""
        q, v = np.hsplit(states, 2)
        masses = np.array([self.mass(x) for x in q])
        found = model.predict_mass(q)[0].numpy()
        scale = np.sum(masses * found) / np.sum(found**2)
        pairs = [
            (
                model.predict_potential(q, q[0])[0][:, 0],
                [self.potential(x) - self.potential(q[0]) for x in q],
            ),
            (found, masses),
            (model.predict_friction(states)[0], [self.friction(x) for x in v]),
        ]
        return [
            np.linalg.norm(scale * np.asarray(a) - b) / (np.linalg.norm(b) or 1.0) for a, b in pairs
        ]


def _with_mass(mass, slope):
    """Lagrange's forces, with the mass matrix differentiated numerically."""

    def push(q, v):
        by_q = jacobian(mass, q)
        return np.einsum("ijk,i,j->k", by_q, v, v) / 2 - by_q @ v @ v - slope(q)

    return push


def _double_mass(q):
    coupling = 0.48 * np.cos(q[0] - q[1])
    return np.array([[1.6, coupling], [coupling, 0.384]])


_SPRINGS, _DAMPERS = np.array([[7.0, -3.0], [-3.0, 5.0]]), np.array([[0.12, -0.04], [-0.04, 0.1]])

CARTS = Rig(
    lambda q: q @ _SPRINGS @ q / 2,
    lambda q: np.diag([1.0, 2.5]),
    lambda q, v: -_SPRINGS @ q,
    lambda v: _DAMPERS @ v,
    [[1.0, -0.3, 0, 0], [0.2, 0.8, 1.0, 0]],
    0.1 * np.arange(250),
    0.01,
)
DOUBLE_PENDULUM = Rig(
    lambda q: -15.7 * np.cos(q[0]) - 4.7 * np.cos(q[1]),
    _double_mass,
    _with_mass(_double_mass, lambda q: np.array([15.7, 4.7]) * np.sin(q)),
    lambda v: np.array([[0.07, -0.03], [-0.03, 0.03]]) @ v,
    [[1.1, -0.4, 0, 0], [-0.5, 1.3, 0, 0], [0.9, 1.0, 0, 1.0]],
    0.03 * np.arange(250),
    0.003,
    ("q1", "q2"),
)
DRIVEN = Rig(
    lambda q: -9.0 * np.cos(q[0]),
    lambda q: np.eye(1),
    lambda q, v: -9.0 * np.sin(q),
    lambda v: 0.3 * v + 0.5 * np.tanh(v / 0.1),
    [[0.5, 0]],
    0.05 * np.arange(800),
    0.003,
    ("q",),
    np.array([3.0]),
    0.07,
)
SWING = Rig(
    DRIVEN.potential,
    DRIVEN.mass,
    DRIVEN.push,
    lambda v: 0.15 * v,
    [[2.0, 0]],
    0.05 * np.arange(500),
    0.005,
    ("q",),
)


def _cart_mass(q):
    coupling = 0.15 * np.cos(q[1])
    return np.array([[1.3, coupling], [coupling, 0.075]])


# A cart of 1 kg with a bob of 0.3 kg on a rod of 0.5 m. The angle is zero at the bottom.
CART = Rig(
    lambda q: -1.4715 * np.cos(q[1]),
    _cart_mass,
    lambda q, v: np.sin(q[1]) * np.array([0.15 * v[1] ** 2, -1.4715]),
    lambda v: np.array([2.0, 0.004]) * v,
    [[0, 2.5, 0, 5.0]],
    0.02 * np.arange(700),
    0.002,
    ("q2",),
    np.array([8.0, 0.0]),
)
