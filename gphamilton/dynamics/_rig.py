"""Draws and free runs of a mechanical model, which are computed in the units of its frame."""

from collections.abc import Iterator
from typing import cast

import numpy as np

from .._support.progress import tracked
from ..data import KINDS, Array, Recording
from ..errors import warn
from ..gp.mechanical import MechanicalPosterior, RigPlant, disturbances_along, free_runs_on
from ..posterior import Conditional, Mixture, Plant

_BEYOND = 0.25  # of the data's range: further out, a path has left the data
_GAINED = 1e-3  # of the friction's work: more than this with the wrong sign is no rounding


def rig_draws(
    mixture: Mixture, count: int, rng: np.random.Generator
) -> Iterator[MechanicalPosterior]:
    """Posterior draws, spread over some of the mixture's components."""
    for posterior, share in mixture.allot(count, rng):
        yield from (cast(MechanicalPosterior, posterior).draw(rng) for _ in range(share))


def rig_plant(posterior: Conditional) -> Plant:
    return RigPlant(cast(MechanicalPosterior, posterior))


def rig_view(posterior: Conditional) -> Array:
    """[k, D]: how far a change of the state moves each of the recordings' coordinates."""
    own = cast(MechanicalPosterior, posterior)
    is_first_order = own.equation.geometry.is_first_order
    return np.hstack([own.shapes * ~is_first_order, own.shapes * is_first_order])


def rig_sensors(mixture: Mixture) -> tuple[tuple[int, ...], tuple[tuple[str, int], ...]]:
    """Which of the recordings' coordinates are angles, and each sensor's kind and coordinate."""
    data = cast(MechanicalPosterior, mixture.central()).data
    orders = data.samples.orders
    count = len(data.samples.primary)
    return data.angles, tuple((KINDS[orders[i]], i % count) for i in data.sensors.tolist())


def friction_root(mixture: Mixture, v: Array, i: int) -> tuple[Array, Array]:
    """At velocities [N, d]: the mean friction [N] on coordinate i, and its covariance's root."""
    parts = [cast(MechanicalPosterior, each()).friction_root(v, i) for each in mixture.components]
    mean = np.tensordot(mixture.weights, [own for own, _ in parts], 1)
    roots = [
        np.sqrt(weight) * np.column_stack([root, own - mean])
        for weight, (own, root) in zip(mixture.weights, parts, strict=True)
    ]
    return mean, np.hstack(roots)


def simulate_rig(
    mixture: Mixture,
    recording: Recording,
    warmup: int,
    draws: int,
    rng: np.random.Generator,
    measured: bool,
) -> tuple[Array, Array, float]:
    """The states and the readings of the mean and then of each draw, and the longest step."""
    central = cast(MechanicalPosterior, mixture.central())
    samples = []
    data = central.data
    runs = free_runs_on(central, recording, warmup)
    for row in runs.warm_up.glitches:
        warn(f"row {row} of the warm-up is a glitch, and is left out")
    check_paths(central, runs.mean.states[None], recording.t)
    for component, share in mixture.allot(draws, rng):
        posterior = cast(MechanicalPosterior, component)
        own = runs if posterior is central else free_runs_on(posterior, recording, warmup)
        for _ in tracked(range(share), "Simulating", "draws"):
            paths = own.draw(posterior.draw(rng), rng)
            states = paths.measured if measured else paths.shifted
            samples.append(np.hstack([states, paths.readings]))
    mean = np.hstack([runs.mean.shifted, runs.mean.readings])
    states, readings = np.split(np.vstack([[mean], finished(samples, mean.shape)]), [2 * data.d], 2)
    readings = data.frame.readings_outward(readings)[:, :, data.sensors]
    return data.frame.outward(states), readings, runs.mean.longest_step * data.frame.time


def roll_rig(
    mixture: Mixture,
    starts: Array,
    t: Array,
    draws: int,
    rng: np.random.Generator,
    step: float | None,
    root: Array,
    process_noise: bool,
) -> tuple[Array, Array, float]:
    """With the motors off: the mean's paths [B, n, 2d], those of draws, and the longest step."""
    central = cast(MechanicalPosterior, mixture.central())
    frame, d, sign = central.frame, central.equation.d, -1.0 if t[-1] < t[0] else 1.0
    if process_noise:
        step = min(step or np.inf, central.data.samples.step * frame.time)
    parts = (
        np.ones(len(t) - 1, int) if step is None else np.ceil(np.abs(np.diff(t)) / step).astype(int)
    )
    durations = np.repeat(np.abs(np.diff(t)) / parts, parts) / frame.time
    forces = np.zeros((len(durations), 4, d))
    no_kicks = np.zeros((len(durations), 2 * d))
    mirror = np.repeat([1.0, sign], d)
    rows = np.append(0, np.cumsum(parts))

    def run(
        posterior: MechanicalPosterior, origins: Array, along: Array | None
    ) -> tuple[Array, float]:
        """The paths ``along`` which the process noise is drawn are those of the mean."""
        # Backwards in time is forwards with the velocities and the friction reversed.
        is_friction = posterior.equation.marks(lambda term: term.PART == "friction")
        motion = posterior.with_weights(posterior.weights * np.where(is_friction, sign, 1)).motion
        runs = []
        for i, z in enumerate(frame.inward(origins)):
            pushes, kicks = forces, no_kicks
            if along is not None:
                random = disturbances_along(posterior, np.nan_to_num(along[i]), durations, rng)
                pushes = np.pad(random.forces[:, None], [(0, 0), (0, 3), (0, 0)])
                kicks = random.kicks
            runs.append(motion.path(z * mirror, durations, pushes, kicks))
        return np.array([path * mirror for path, _ in runs]), max(h for _, h in runs)

    whole, longest = run(central, starts, None)
    mean, samples = whole[:, rows], []
    check_paths(central, mean, t)
    for drawn in tracked(rig_draws(mixture, draws, rng), "Rolling out", "draws", draws):
        origins = starts + rng.standard_normal(starts.shape) @ root.T
        samples.append(run(drawn, origins, whole if process_noise else None)[0][:, rows])
    return frame.outward(mean), frame.outward(finished(samples, mean.shape)), longest * frame.time


def finished(samples: list[Array], shape: tuple[int, ...]) -> Array:
    """The sampled paths that reach their end. Any others are counted in a warning."""
    whole = [path for path in samples if np.isfinite(path).all()]
    if lost := len(samples) - len(whole):
        warn(
            f"{lost} of {len(samples)} sampled paths ran away, and are left out; the bands are too "
            "narrow"
        )
    return np.reshape(whole, (len(whole), *shape))


def check_paths(posterior: MechanicalPosterior, paths: Array, t: Array) -> None:
    """Warns if one of the paths [B, n, 2d] cannot be trusted."""
    equation, data = posterior.equation, posterior.estimate.states
    if (failed := np.isnan(paths).any(axis=(0, 2))).any():
        warn(
            f"the path leaves the data and runs away by t = {t[failed.argmax()]:.6g}; from there "
            "it is NaN"
        )
        return
    low, high = data.min(axis=0), data.max(axis=0)
    beyond = np.abs(paths - (low + high) / 2)
    for i in np.flatnonzero(equation.is_periodic):
        turn = 2 * np.pi / equation.geometry.rates[i]
        seen = np.sort(data[:, i] % turn)
        gaps = np.diff(seen, append=seen[0] + turn)
        low[i] = seen[gaps.argmax()] + gaps.max() - turn
        high[i] = seen[gaps.argmax()]
        beyond[..., i] = np.abs((paths[..., i] - (low[i] + high[i] - turn) / 2) % turn - turn / 2)
    beyond[..., equation.geometry.first_order] = 0.0  # nothing depends on their positions
    if (outside := np.any(beyond > (0.5 + _BEYOND) * (high - low), axis=(0, 2))).any():
        warn_of_leaving(t[outside.argmax()])
    v = paths[:, :: 1 + len(t) // 5000, equation.d :].reshape(-1, equation.d)[:20_000]
    power = np.einsum("ni,ni->n", v, equation.friction_columns(v) @ posterior.weights)
    if -power.clip(max=0).sum() > _GAINED * np.abs(power).sum():
        warn("the learned friction adds energy along this path, at velocities beyond the data")


def warn_of_leaving(when: float) -> None:
    warn(f"the path leaves the data by t = {when:.4g}; from there it is an extrapolation")
