"""Seeded random rigs, seen through imperfect sensors, with their true modes."""

import warnings
from dataclasses import dataclass

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.signal import lfilter

import gphamilton as gh

FLAWS = "quantise", "filter", "wander", "jitter", "bend"
_LEAD_IN = 30  # samples before the recording, in which a sensor's filter settles


@dataclass
class Chain:
    """Masses or pendulums, each held to the ground and to the next. A held input pushes the first.

    With ``linkage`` the first two are a double pendulum."""

    masses: np.ndarray
    ground: np.ndarray
    springs: np.ndarray
    dampers: np.ndarray
    is_angle: bool
    cubic: float = 0.0
    linkage: float = 0.0

    def acceleration(self, q, v, u):
        pull = self.springs * np.diff(q)
        force = -self.ground * (np.sin(q) if self.is_angle else q + self.cubic * q**3)
        force -= self.dampers * v
        force[:-1] += pull
        force[1:] -= pull
        force[0] += u
        if not self.linkage:
            return force / self.masses
        mass = np.diag(self.masses)
        mass[0, 1] = mass[1, 0] = self.linkage * np.cos(q[0] - q[1])
        force[:2] += self.linkage * np.sin(q[0] - q[1]) * np.array([-(v[1] ** 2), v[0] ** 2])
        return np.linalg.solve(mass, force)

    def poles(self):
        d = len(self.masses)
        columns = [self.acceleration(*np.split(z, 2), 0.0) / 1e-7 for z in 1e-7 * np.eye(2 * d)]
        poles = np.linalg.eigvals(np.vstack([np.eye(d, 2 * d, d), np.transpose(columns)]))
        return poles[poles.imag > 0]

    def path(self, start, step, u):
        """The states at the start of each step, by the classical Runge–Kutta method."""
        d, parts = len(self.masses), int(np.ceil(step * np.abs(self.poles()).max() / 0.08))
        h, z, states = step / parts, np.array(start, float), []
        for held in u:
            states.append(z)
            for _ in range(parts):
                slopes = [0.0]
                for ahead in (0, h / 2, h / 2, h):
                    x = z + ahead * slopes[-1]
                    slopes.append(np.concatenate([x[d:], self.acceleration(x[:d], x[d:], held)]))
                z = z + h / 6 * (slopes[1] + 2 * (slopes[2] + slopes[3]) + slopes[4])
        return np.array(states)


@dataclass
class Case:
    recording: gh.Recording
    angles: list
    frequencies: np.ndarray
    damping_ratios: np.ndarray
    description: str

    def scores(self, result):
        """The errors of its frequencies and damping ratios [2, d], in standard deviations; infinite
        for a mode that is missing."""
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", gh.GPHamiltonWarning)
            table = gh.modes(result, draws=100).query("equilibrium == 0")
        scores = np.full((2, len(self.frequencies)), np.inf)
        apart = np.abs(self.frequencies[:, None] - table.frequency.to_numpy(float))
        for i, row in zip(*linear_sum_assignment(apart), strict=True):
            mode = table.iloc[row]
            scores[0, i] = (mode.frequency - self.frequencies[i]) / mode.frequency_std
            scores[1, i] = (mode.damping_ratio - self.damping_ratios[i]) / mode.damping_ratio_std
        return np.nan_to_num(scores, nan=np.inf, posinf=np.inf)


def random_case(seed, most_samples=5000, most_coordinates=4):
    rng = np.random.default_rng([seed, 18])

    def between(low, high, *shape):
        return np.exp(rng.uniform(np.log(low), np.log(high), shape or None))

    d, is_angle = int(rng.integers(1, most_coordinates + 1)), bool(rng.integers(2))
    is_driven, masses, zeta = bool(rng.integers(2)), between(0.5, 2, d), between(0.002, 0.2)
    ground = masses * between(0.6, 1.6, d)
    chain = Chain(
        masses, ground, between(0.3, 1.5, d - 1), 2 * zeta * masses * between(0.6, 1.6, d), is_angle
    )
    if not is_angle and rng.uniform() < 0.3:
        chain.cubic = rng.uniform(0.1, 1.0)
    if is_angle and d == 2 and rng.uniform() < 0.5:
        chain.springs, chain.linkage = (
            0 * chain.springs,
            rng.uniform(0.3, 0.7) * np.sqrt(masses.prod()),
        )
    poles, count = chain.poles(), int(between(200, most_samples))
    # At least three of the slowest swings; and a free rig is not recorded for long after it stops.
    step = max(2 * np.pi / np.abs(poles).max() / between(10, 60), 20 / np.abs(poles).min() / count)
    step = step if is_driven else min(step, 6 / (zeta * count))
    size, total = between(0.2, 1.0), count + _LEAD_IN
    start, u = (
        np.append(size * rng.uniform(0.4, 1, d) * rng.choice([-1, 1], d), np.zeros(d)),
        np.zeros(total),
    )
    if is_driven:
        keep = np.exp(-step * between(0.7, 3))
        u = lfilter([np.sqrt(1 - keep**2)], [1, -keep], rng.standard_normal(total))
        u *= size * np.sqrt(max(zeta, 1 / (step * total)))
        start *= rng.integers(2)
    q, v = np.hsplit(chain.path(start, step, u), 2)

    flaws, spread = [flaw for flaw in FLAWS if rng.uniform() < 0.3], q.std(axis=0)
    noise = between(0.001, 0.03) * spread
    if "jitter" in flaws:
        q = q + v * step * between(0.02, 0.15) * rng.standard_normal((total, 1))
    if "bend" in flaws:
        q = q + between(0.01, 0.05) * q**2 / np.abs(q).max(axis=0)
    if "wander" in flaws:
        q = q + between(0.01, 0.1) * spread * np.cumsum(rng.standard_normal(q.shape), 0) / np.sqrt(
            total
        )
    q = q + noise * rng.standard_normal(q.shape)
    if "filter" in flaws:
        keep = rng.uniform(0.3, 0.7)
        q = lfilter([1 - keep], [1, -keep], q, axis=0)
    if "quantise" in flaws:
        quantum = between(0.005, 0.06) * spread
        q = np.round(q / quantum) * quantum

    second, volt, metres = (
        between(1e-4, 1e3),
        between(1e-3, 1e3),
        1.0 if is_angle else between(1e-6, 1e4, d),
    )
    t, q = second * step * np.arange(count), (q[_LEAD_IN:] + rng.uniform(-3, 3, d)) * metres
    recording = gh.Recording(t, q, inputs=volt * u[_LEAD_IN:] if is_driven else None)
    kind = "double pendulum" if chain.linkage else "pendulums" if is_angle else "springs"
    words = [
        f"{d} {kind}",
        "driven" if is_driven else "free",
        f"ζ {zeta:.2g}",
        f"N {count}",
        *flaws,
    ]
    frequencies = np.abs(poles) / (2 * np.pi * second)
    return Case(
        recording,
        list(range(d)) if is_angle else [],
        frequencies,
        -poles.real / np.abs(poles),
        ", ".join(words),
    )


def fit_and_listen(recordings, angles=(), **options):
    """The result of ``gh.fit``, and its warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", gh.GPHamiltonWarning)
        result = gh.fit(recordings, angles=angles, **options)
    for other in (w for w in caught if w.category is not gh.GPHamiltonWarning):
        warnings.warn_explicit(other.message, other.category, other.filename, other.lineno)
    return result, [str(w.message) for w in caught if w.category is gh.GPHamiltonWarning]
