"""What choosing a rig's form costs, for many coordinates and for many samples."""

import time

import numpy as np
from scipy.signal import lfilter

import gphamilton as gh
from tests.random_rigs import Chain


def chain_recordings(d, count, is_angle, runs=1, is_driven=False):
    rng = np.random.default_rng(d)
    masses = rng.uniform(0.7, 1.4, d)
    chain = Chain(
        masses,
        masses * rng.uniform(0.7, 1.4, d),
        rng.uniform(0.4, 1, d - 1),
        0.03 * masses,
        is_angle,
    )
    recordings, t = [], 0.15 * np.arange(count // runs)
    for _ in range(runs):
        u = lfilter([0.05], [1, -0.8], rng.standard_normal(len(t))) if is_driven else 0 * t
        q = chain.path(np.append(rng.uniform(-0.6, 0.6, d), np.zeros(d)), 0.15, u)[:, :d]
        noisy = q + 0.003 * rng.standard_normal(q.shape)
        recordings.append(gh.Recording(t, noisy, inputs=u if is_driven else None))
    return recordings


def timed(function, *arguments, **options):
    start = time.perf_counter()
    return function(*arguments, **options), time.perf_counter() - start


def told(recordings):
    gh.MechanicalGP(recordings, mass="diagonal", friction="viscous").fit()


if __name__ == "__main__":
    gh.fit(chain_recordings(2, 200, False))  # loads the compiled loops
    six = chain_recordings(6, 300, False)
    (_, given), (_, chosen) = timed(told, six), timed(gh.fit, six)
    print(
        f"six masses: {chosen:.1f} s, or {given:.1f} s if told: {chosen / given:.2f} times",
        flush=True,
    )
    result, seconds = timed(gh.fit, chain_recordings(10, 2000, True, runs=2), angles=range(10))
    is_right = result.pairs == tuple((f"q{i}", f"q{i + 1}") for i in range(1, 10))
    print(
        f"ten pendulums: {seconds:.0f} s; the pairs are {'right' if is_right else result.pairs}",
        flush=True,
    )
    for count in (2000, 8000, 32_000):
        seconds = timed(gh.fit, chain_recordings(1, count, True, is_driven=True), angles="q")[1]
        print(
            f"driven, {count:,} samples: {seconds:.1f} s, {1000 * seconds / count:.2f} ms each",
            flush=True,
        )
