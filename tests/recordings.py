"""Simulated recordings, and the protocol for the measured one."""

import numpy as np

import gphamilton as gh

PENDULUM = gh.systems.pendulum(m=0.5, g=6)  # H = 3 (1 − cos q) + p²


def ring(rng, count, inner=1.3, outer=2.3):
    angle = rng.uniform(0, 2 * np.pi, count)
    return rng.uniform(inner, outer, (count, 1)) * np.column_stack([np.cos(angle), np.sin(angle)])


def record(seed, system=PENDULUM, count=25, t=None, noise=0.1):
    """Noisy trajectories, and the true states of all their samples."""
    rng, t = np.random.default_rng(seed), np.linspace(0, 3, 45) if t is None else t
    starts = (
        ring(rng, count)
        if system.dimension == 2
        else rng.uniform(-0.25, 0.25, (count, system.dimension))
    )
    return system.trajectories(starts, t, noise=noise, seed=rng), np.vstack(system.flow(starts, t))


def greydanus_error(recording, **options):
    """Forward differences as the field, the first 80% to train, mean squared error on the rest."""
    t, states = recording
    Z, X = states[:-1], np.diff(states, axis=0) / np.diff(t)[:, None]
    split = int(0.8 * len(Z))
    model = gh.HamiltonianGP((Z[:split], X[:split]), **options)
    model.fit()
    return float(np.mean((model.predict_field(Z[split:])[0] - X[split:]) ** 2))
