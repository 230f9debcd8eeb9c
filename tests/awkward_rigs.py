"""Seeded rigs that are far from a swing about one rest, read by encoders."""

import numpy as np

import gphamilton as gh

KINDS = "balanced", "mostly at rest", "unjoined", "overdamped", "no spring"
_STEP, _PARTS = 0.02, 10


def awkward_rig(seed):
    """Its recording, its angles and its kind. It has 400 or 1,200 samples of one or two
    coordinates."""
    rng = np.random.default_rng([seed, 3])
    kind, d, count = KINDS[seed % 5], 1 + seed // 5 % 2, (400, 1200)[seed // 10 % 2]
    rates, masses = rng.uniform(3, 10, d), rng.uniform(0.5, 2, d)
    stiffness, zeta = np.diag(masses * rates**2), rng.uniform(0.01, 0.1)
    commands = np.repeat(rng.uniform(-1, 1, count), rng.integers(10, 40))[:count]
    dry, feedback, push, start = 0.0, np.zeros(2 * d), np.eye(d)[0], np.zeros(2 * d)
    joint = (d - 1) * rng.uniform(5, 30) * (2 * np.eye(d) - 1)
    if kind == "balanced":  # the first is upside down, and a controller holds it
        stiffness[0, 0] *= -1
        feedback[[0, d]] = masses[0] * rates[0] * np.array([rng.uniform(2, 4) * rates[0], 2.0])
        commands *= rng.choice([0.1, 3.0])
    elif kind == "mostly at rest":
        commands = stiffness[0, 0] * (np.arange(count) // (count // 4) % 2)
        dry, zeta = rng.uniform(0.03, 0.15) * stiffness[0, 0], rng.uniform(0.1, 0.3)
    elif kind == "unjoined":
        joint, commands, start[:d] = 0 * joint, 0 * commands, rng.uniform(0.5, 1, d)
    elif kind == "overdamped":
        zeta = rng.uniform(1.2, 4)
    else:
        stiffness, zeta = 0 * stiffness, rng.choice([0.0, 0.2])
    z, rows, h = start, [], _STEP / _PARTS
    for command in commands:
        u = command - feedback @ z
        rows.append([*z[:d], u])
        for _ in range(_PARTS):
            q, v = z[:d] + h / 2 * z[d:], z[d:]
            v = v + h * (push * u - (stiffness + joint) @ q) / masses
            v = np.sign(v) * (np.abs(v) - h * dry / masses).clip(0) * np.exp(-2 * zeta * rates * h)
            z = np.append(q + h / 2 * v, v)
    q, u = np.hsplit(np.array(rows), [d])
    q = q[:, np.ptp(q, axis=0) > 0]  # a cart that never breaks loose is not recorded
    count_size = np.ptp(q, axis=0) / 10 ** rng.uniform(1.8, 3.3)
    q = (
        np.round(q / count_size + rng.choice([0.0, 1.0]) * rng.standard_normal(q.shape))
        * count_size
    )
    recording = gh.Recording(_STEP * np.arange(count), q, inputs=u if np.ptp(u) else None)
    return recording, [0] if kind == "balanced" else [], kind
