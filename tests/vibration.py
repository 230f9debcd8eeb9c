"""Simulated chains of masses, seen through accelerometers and vibrometers."""

from dataclasses import dataclass

import numpy as np
from scipy import signal
from scipy.linalg import eigh

import gphamilton as gh

KINDS = ("positions", "velocities", "accelerations")
_FINE = 10  # steps of the simulation to a sample


@dataclass
class Chain:
    """The first spring is tied to the ground. Each mode has its own damping ratio, and a dashpot
    to the ground adds ``dashpot`` times the first mass's velocity."""

    masses: np.ndarray
    springs: np.ndarray
    ratios: np.ndarray
    dashpot: float = 0.0

    def __post_init__(self):
        self.d, k = len(self.masses), np.append(self.springs, 0.0)
        mass = np.diag(self.masses)
        stiffness = np.diag(k[:-1] + k[1:]) - np.diag(k[1:-1], 1) - np.diag(k[1:-1], -1)
        squares, self.shapes = eigh(stiffness, mass)
        damping = (
            mass @ self.shapes @ np.diag(2 * self.ratios * squares**0.5) @ self.shapes.T @ mass
        )
        damping[0, 0] += self.dashpot
        pulls = -np.hstack([stiffness, damping]) / np.diag(mass)[:, None]
        self.matrix = np.vstack([np.eye(self.d, 2 * self.d, self.d), pulls])
        poles = np.linalg.eigvals(self.matrix)
        poles = np.array(sorted(poles[poles.imag > 0], key=abs))
        self.frequencies, self.damping = np.abs(poles) / (2 * np.pi), -poles.real / np.abs(poles)

    def motion(self, step, forces, start=None, is_held=True):
        """Positions, velocities and accelerations [3, n, d] under forces [n, d]."""
        d, pushes = self.d, np.diag(1 / np.asarray(self.masses, float))
        gains = np.vstack([0 * pushes, pushes])
        system = self.matrix, gains, np.eye(2 * d), 0 * gains
        t = step * np.arange(len(forces))
        states = signal.lsim(system, forces, t, start, interp=not is_held)[2]
        return np.array([*np.hsplit(states, 2), states @ self.matrix[d:].T + forces @ pushes])

    def hit(self, step, count, place=-1):
        start = np.append(np.zeros(self.d), np.eye(self.d)[place])
        return self.motion(step, np.zeros((count, self.d)), start)

    def driven(self, step, count, rng, place=-1, is_held=True):
        """The motion under a random force, and that force."""
        u, where = rng.standard_normal(count + 20), np.eye(self.d)[place]
        if is_held:
            return self.motion(step, np.outer(u[:count], where)), u[:count]
        fine = signal.resample_poly(signal.lfilter(*signal.butter(6, 0.5), u), _FINE, 1)
        fine = fine[10 * _FINE : -10 * _FINE]
        motion = self.motion(step / _FINE, np.outer(fine, where), is_held=False)
        return motion[:, ::_FINE], fine[::_FINE]

    def shaken(self, step, count, rng):
        """Under a white random force on each mass, from a steady state."""
        return self.motion(step, rng.standard_normal((count + 2000, self.d)))[:, 2000:]

    def scores(self, table):
        """[2, d]: the errors of a table of modes' frequencies and damping, in its deviations."""
        return np.array(
            [
                (table[name] - truth) / table[f"{name}_std"]
                for name, truth in [
                    ("frequency", self.frequencies),
                    ("damping_ratio", self.damping),
                ]
            ]
        )


def sensed(motion, step, order, places, noise, rng, inputs=None, offset=0.0):
    """A recording of one derivative at some masses. ``noise`` is relative to each one's spread."""
    clean = motion[order][:, places]
    readings = clean + clean.std(axis=0) * (offset + noise * rng.standard_normal(clean.shape))
    return gh.Recording(step * np.arange(len(clean)), inputs=inputs, **{KINDS[order]: readings})


def random_chain(seed):
    """A chain of one to four masses, its recording by one sensor, and a description."""
    rng = np.random.default_rng(seed)
    d, unit = 1 + seed % 4, 10 ** rng.uniform(0, 6)
    masses, springs = np.exp(rng.uniform(-0.6, 0.6, (2, d)))
    dashpot = rng.choice([0.0, 0.02]) * unit**0.5
    chain = Chain(masses, unit * springs, np.exp(rng.uniform(-5.5, -3, d)), dashpot)
    step = 1 / chain.frequencies[-1] / rng.uniform(5, 20)
    count, order, noise = rng.integers(800, 4000), rng.integers(1, 3), 10 ** rng.uniform(-2.3, -1)
    # A mode that the force or the sensor misses is not there to be counted.
    sizes = np.abs(chain.shapes) / np.abs(chain.shapes).max(axis=0)
    pushed, seen = rng.choice(
        np.flatnonzero(sizes.min(axis=1) >= min(0.2, sizes.min(axis=1).max())), 2
    )
    kind = rng.choice(["hit", "held force", "smooth force"])
    if kind == "hit":
        motion, inputs = chain.hit(step, count, pushed), None
    else:
        motion, inputs = chain.driven(step, count, rng, pushed, kind == "held force")
    recording = sensed(motion, step, order, [seen], noise, rng, inputs, rng.normal(0, 3))
    return chain, recording, f"{d} masses, {kind}, {KINDS[order]}, N {count}, noise {noise:.2g}"


PAIR = Chain(np.array([1.0, 0.7]), np.array([400.0, 250.0]), np.array([0.01, 0.02]))
FRAME = Chain(np.array([1.0, 1.0, 0.8]), np.array([1200.0, 1000.0, 800.0]), np.full(3, 0.02))


def ambient_test(seed, count=10_000):
    """The three-storey frame under random forces, with an accelerometer on each floor, at 50 Hz."""
    rng = np.random.default_rng(seed)
    return sensed(FRAME.shaken(0.02, count, rng), 0.02, 2, [0, 1, 2], 0.1, rng)


def driven_pair(seed, count=400):
    """Two masses under a held force, with an accelerometer on each that also reads an offset."""
    rng = np.random.default_rng(seed)
    motion, u = PAIR.driven(0.025, count, rng)
    return sensed(motion, 0.025, 2, [0, 1], 0.04, rng, u, offset=3.0)


def swinging(table):
    """The rows of ``gh.modes`` for the first equilibrium."""
    return table[table["equilibrium"] == 0]
