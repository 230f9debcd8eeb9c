"""Tests on leave-one-out residuals. Each is strict enough that a right model rarely fails it."""

import itertools
from collections.abc import Iterator
from typing import cast

import numpy as np
from scipy import ndimage, stats
from scipy.spatial.distance import pdist, squareform

from ..data import Array, spread
from ..gp import EnergyModel, Solver, engine_of
from ..gp.paths import Links
from ..posterior import LeftOut, Posterior, traits_of
from ..prior import Kind, Sites, is_at_floor
from ..structures import Structure

_CHANCE = 1e-3  # the largest p-value that earns a warning
_MOST_NAMED = 30
_SIGMAS = 4.0
_MOST_STATES = 2000  # in the search for structure, which compares all pairs


def residual_warnings(model: EnergyModel, left_out: LeftOut) -> list[str]:
    z = left_out.residuals / np.sqrt(left_out.variances)
    # At the floor the residuals are rounding and approximation error, and the intervals are wide.
    engine = engine_of(model)
    solver, prior, width = engine.solver, engine.prior(), len(model.coordinate_names)
    floored = is_at_floor(prior.noise, solver.noise_floor(prior))
    if prior.spec.has_energies:
        floored = floored[prior.spec.noise_groups(np.arange(z.shape[1]))]
    floored = np.broadcast_to(floored, z.shape[1])
    states = solver.inputs if solver.parameter_names else left_out.states
    if traits_of(model).numbers:  # the other tests need coordinates that mean something
        return list(_width(z, floored, solver))
    # For a rate that is a difference of its position, a noise of its own would do harm.
    shared = model.noise_variance.shape.rank == 0 and not solver.advice()
    return [
        *_width(z, floored, solver),
        *_structure(states, z, floored, traits_of(model).has_mechanics),
        *_dissipation(model, left_out, states),
        *(
            _unequal_noise(z[:, :width], model.coordinate_names)
            if shared and not floored.any()
            else ()
        ),
    ]


def _width(z: Array, floored: Array, solver: Solver) -> Iterator[str]:
    sizes = np.abs(z[np.isfinite(z)])
    inside = int(np.sum(sizes <= 1.959964))
    if inside < 0.92 * len(sizes) and stats.binom.cdf(inside, len(sizes), 0.95) < _CHANCE:
        yield (
            f"The intervals are too narrow: the 95% intervals hold only {inside / len(sizes):.0%} "
            "of the left-out measurements."
        )
    elif len(outliers := _outliers(z, floored, solver.measured_field is None)):
        yield (
            f"The intervals are too narrow for {len(outliers)} of the states, by up to "
            f"{sizes.max():.0f} standard deviations: {_places(outliers, solver)}. "
            "If those are glitches, set them to NaN."
        )
    square = float(np.mean(sizes**2))
    if (
        not floored.any()
        and square < 0.3
        and stats.chi2.cdf(square * len(sizes), len(sizes)) < _CHANCE
    ):
        yield f"The intervals are too wide, by a factor of about {max(square, 1e-12) ** -0.5:.2g}."


def _outliers(z: Array, floored: Array, is_series: bool) -> Array:
    """The states with a residual beyond chance. In a series, a glitch drags its neighbours
    along."""
    sizes = np.abs(z[np.isfinite(z)])
    worst = np.nan_to_num(np.abs(z)).max(axis=1)
    limit = stats.norm.isf(_CHANCE / 200 / len(sizes))
    if worst.max() > limit and not floored.any():  # large ones inflate the noise, and hide others
        limit *= min(1.0, 2 * np.median(sizes) / 0.675)
    is_peak = worst == ndimage.maximum_filter(worst, size=7 if is_series else 1)
    return np.flatnonzero(is_peak & (worst > limit))


def _places(samples: Array, solver: Solver) -> str:
    """Such as "trajectory 0 rows 20 and 71, trajectory 1 row 37"."""
    parts = []
    for where, found in itertools.groupby(
        map(solver.locate, samples[:_MOST_NAMED]), lambda place: place[0]
    ):
        *rows, last = (str(row) for _, row in found)
        parts.append(
            f"{where} rows {', '.join(rows)} and {last}" if rows else f"{where} row {last}"
        )
    return ", ".join(map(str.strip, parts)) + (", and more" if len(samples) > _MOST_NAMED else "")


def _structure(states: Array, z: Array, floored: Array, is_rig: bool) -> Iterator[str]:
    """Whether nearby states have alike residuals, at any of several distances."""
    step = 1 + (len(states) - 1) // _MOST_STATES
    scaled = (states / spread(states))[::step]
    z = np.nan_to_num(z[::step]) * ~floored
    distances = squareform(pdist(scaled, "sqeuclidean"))
    for reach in (0.25, 0.5, 1.0):
        nearness = np.exp(-distances / (2 * reach**2)) * (distances > 0)
        alike = np.sum(z * (nearness @ z))
        by_chance = np.sqrt(2 * np.sum(z**2 * (nearness**2 @ z**2)))
        if alike > _SIGMAS * by_chance > 0:
            cure = "Try select_kernel"
            if states.shape[1] > 2:
                cure += ", and check that the columns run q1..qd, p1..pd"
            if is_rig:
                cure = "An input or a position may be missing, or a sensor may distort"
            yield (
                "The residuals have structure: nearby states are missed in the same way, so the "
                f"model does not fit and the error bars mislead. {cure}."
            )
            return


def _dissipation(model: EnergyModel, left_out: LeftOut, inputs: Array) -> Iterator[str]:
    """Whether the residuals push steadily up or down the gradient of the energy. ``inputs`` are the
    states with any parameters."""
    S = model.structure.matrix(left_out.states)
    if np.any(S + S.transpose(0, 2, 1)):
        return
    engine = engine_of(model)
    posterior = cast(Posterior, engine.posterior())
    links = engine.solver.links
    if links is not None:
        energy = posterior.mean(Sites(Kind.VALUE, links.samples))[:, 0]
        gains = energy[links.first + 1] - energy[links.first]
        rate = gains.sum() / links.durations.sum()
        by_chance = _scatter_along(model.structure, posterior, links, gains)
    else:
        field = posterior.mean(posterior.prior.sites(Kind.FIELD, inputs))
        gradient = np.einsum("nia,na->ni", np.linalg.pinv(S), field)
        gains = np.nansum(gradient * left_out.residuals[:, : len(S[0])], axis=1)
        expected = np.sqrt(np.nansum(gradient**2 * left_out.variances[:, : len(S[0])]))
        rate = gains.mean()
        by_chance = float(max(expected, np.linalg.norm(gains)))
    if abs(gains.sum()) > _SIGMAS * by_chance:
        change = "loses" if rate < 0 else "gains"
        yield (
            f"The data do not conserve energy: on average the system {change} "
            f"{abs(rate):.2g} per unit of time, which this structure cannot describe. "
            "Try structure=structures.Dissipative()."
        )


def _scatter_along(structure: Structure, posterior: Posterior, links: Links, gains: Array) -> float:
    """The standard deviation of the gains' sum. Noise in the states cancels within a chain, and
    leaves only that of its two ends; process noise adds up."""
    states = links.samples[links.first]
    field = posterior.mean(Sites(Kind.FIELD, states))
    gradient = np.einsum("nia,na->ni", np.linalg.pinv(structure.matrix(states)), field)
    from_process_noise = (
        np.sum(gradient**2 * posterior.prior.process_noise, axis=1) @ links.durations
    )
    chains = 1 + np.sum(np.diff(links.first) > 1)
    return float(np.sqrt(from_process_noise + chains * gains.var()))


def _unequal_noise(z: Array, names: tuple[str, ...]) -> Iterator[str]:
    columns = {
        name: c[np.isfinite(c)]
        for name, c in zip(names, z.T, strict=True)
        if np.isfinite(c).sum() > 4
    }
    sizes = {name: float(np.sqrt(np.mean(column**2))) for name, column in columns.items()}
    if len(sizes) < 2:
        return
    least = min(sizes, key=sizes.__getitem__)
    most = max(sizes, key=sizes.__getitem__)
    if sizes[most] > 1.5 * sizes[least] and stats.levene(*columns.values()).pvalue < _CHANCE:
        yield (
            f"The noise differs by component: the residuals along {most} are "
            f"{sizes[most] / max(sizes[least], 1e-12):.2g} "
            f'times those along {least}. Pass noise="per_component".'
        )
