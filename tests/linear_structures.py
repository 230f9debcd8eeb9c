"""Seeded linear structures with many modes, inputs and sensors, each with a run to test on."""

import numpy as np
from scipy import signal

import gphamilton as gh
from tests.measured import Protocol, over_spread
from tests.vibration import KINDS

_STEP, _LEAD_IN, _WARM_UP = 0.002, 300, 100


def linear_structure(seed, most_modes=12, count=2000):
    """Its protocol and a description. Each mode's pole, gains and shape are drawn at random, and
    its motion under the held inputs is exact."""
    rng = np.random.default_rng([seed, 31])
    d, (m, k), order = 2 + seed % (most_modes - 1), rng.integers(1, 4, 2), rng.integers(3)
    has_real, is_late, is_complex, is_smooth = rng.uniform(size=4) < 0.35
    rates = np.geomspace(rng.uniform(0.08, 0.3), rng.uniform(0.8, 2.0), d)
    rates *= np.exp(rng.uniform(-0.04, 0.04, d))
    poles = rates * (1j - np.exp(rng.uniform(-5.3, -3, d)))
    poles = np.append(poles, -np.exp(rng.uniform(-4, -1, has_real * rng.integers(1, 3))))
    swings = poles.imag > 0

    def coefficients(count):
        sizes = rng.uniform(0.3, 1, (count, len(poles))) * rng.choice([-1, 1], (count, len(poles)))
        return sizes * np.exp(1j * is_complex * swings * rng.uniform(-0.6, 0.6, sizes.shape))

    gains = coefficients(m) * np.where(swings, -1j, 1)
    shapes, total = coefficients(k), _LEAD_IN + count + count // 2
    delays = is_late * rng.integers(2, 25, m)
    u = rng.standard_normal((total, m))
    u = signal.lfilter(*signal.butter(2, 0.6), u, axis=0) if is_smooth else u
    pushes = np.column_stack([np.roll(own, n) for own, n in zip(u.T, delays, strict=True)]) @ gains
    y = np.zeros((total, k))
    for pole, push, shape in zip(poles, pushes.T, shapes.T, strict=True):
        z = signal.lfilter([0, np.expm1(pole) / pole], [1, -np.exp(pole)], push)
        read = [z, pole * z, pole * (pole * z + push)][order if pole.imag else 0]
        y += np.outer(read, shape).real * rng.uniform(0.2, 1) / read.std()
    noise = rng.uniform(0.01, 0.06)
    y += noise * y.std(axis=0) * rng.standard_normal(y.shape)
    whole = gh.Recording(_STEP * np.arange(total), inputs=u, **{KINDS[order]: y})[_LEAD_IN:]
    protocol = Protocol(
        [whole[:count]], [[whole[count:]]], _WARM_UP, error=over_spread, hidden="auto"
    )
    words = [f"{d} modes", f"{m} inputs", f"{k} {KINDS[order]}", f"noise {noise:.2g}"]
    words += ["real poles"] * int(has_real) + ["dead time"] * int(is_late)
    return protocol, ", ".join(words + ["complex modes"] * int(is_complex))
