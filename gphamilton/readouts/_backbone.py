"""The period and Q against amplitude."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._support.progress import tracked
from .._support.types import Seed
from ..data import Array, as_array, as_count, spread
from ..dynamics import SampledHamiltonian, sample_hamiltonians
from ..errors import DataError, warn
from ..posterior import Predictor, checked, traits_of
from ..studies import with_uncertain_structure
from ._equilibria import Equilibrium, EquilibriumFinder
from ._functions import equilibria, mean_function, nudges
from ._level_curves import LevelCurves
from ._normal_modes import NormalMode

_LOSSLESS = 1e-5  # a smaller 1/Q is rounding
_BEYOND = 0.05  # of the data's range


def backbone(
    model: Predictor,
    amplitudes: ArrayLike,
    *,
    draws: int = 100,
    seed: Seed = 0,
    mode: int | None = None,
) -> pd.DataFrame:
    """For one degree of freedom, or one mode of a rig: the ``period`` and ``quality`` at each
    ``amplitude``.

    An amplitude is the peak displacement from the stable equilibrium nearest the middle of the
    data; a negative one is on the other side. The quality is Q = 2π E/ΔE, for the energy E above
    that equilibrium and its loss in a cycle, and is infinite without friction. Each has a ``_std``
    over ``draws`` of H. It warns beyond the data, and beyond a separatrix, where rows are NaN.

    The result is a data frame with a row for each amplitude, in the data's units.

    :param mode: counted from zero by rising frequency. Where the coordinates are modes it is zero
        by default, and the amplitude is at the sensor that sees the mode best. Else that is of the
        position that the mode moves most, relative to the data's spread.

    >>> gh.backbone(model, [0.5, 1.5], draws=10).period.round(0).tolist()
    [6.0, 7.0]
    """
    states = checked(model).states
    peaks = as_array(amplitudes, "amplitudes").ravel()
    traits, is_single = traits_of(model), states.shape[1] == 2
    is_rig = traits.has_mechanics
    if not is_single and not (is_rig and (mode is not None or traits.is_modal)):
        raise DataError(
            f"backbone needs one degree of freedom, but the states have {states.shape[1]} "
            f"coordinates; use modes{', or choose one with mode=' if is_rig else ''}"
        )
    if (mode := as_count(0 if mode is None else mode, "mode", 0)) and is_single:
        raise DataError(f"mode must be 0, as the model has one degree of freedom; got {mode}")
    if not len(peaks) or not np.all(np.isfinite(peaks) & (peaks != 0)):
        raise DataError(f"amplitudes must be finite numbers other than zero, got {amplitudes!r}")
    model = with_uncertain_structure(model)
    mean = mean_function(model)
    steps = nudges(model)
    rest = _stable_equilibrium(model)
    swings = (
        LevelCurves(mean, rest.state, peaks, steps, is_rig)
        if is_single
        else NormalMode(mean, rest, peaks, spread(states), mode)
    )
    closed, orbits = swings.closed, swings.orbits
    values, errors = np.full((2, 2, len(peaks)), np.nan)

    def cycles(h: SampledHamiltonian) -> Array:
        (own,) = equilibria(h, rest.state[None], steps)
        return swings.cycles(h, own) if np.isfinite(own).all() else np.nan * values[:, closed]

    if closed.any():
        values[:, closed] = swings.cycles(mean, rest.state)
        near = np.vstack(list(orbits))
        drawn = sample_hamiltonians(model, as_count(draws, "draws", 2), seed=seed, near=near)
        samples = np.array([cycles(h) for h in tracked(drawn, "Following swings", "draws")])
        errors[:, closed] = np.ma.masked_invalid(samples).std(axis=0, ddof=1).filled(np.nan)
        margin = _BEYOND * np.ptp(states, axis=0)
        outside = (orbits < states.min(axis=0) - margin) | (orbits > states.max(axis=0) + margin)
        _warn(peaks[closed][outside.any(axis=(1, 2))], "the swing goes beyond the data")
        is_uncertain = np.isnan(samples[:, 0]).mean(axis=0) > 0.05
        _warn(
            peaks[closed][is_uncertain],
            f"some draws pass {swings.BARRIER}, so the errors are too small",
        )
    _warn(
        peaks[~closed],
        f"the motion passes {swings.BARRIER}, and is no swing about this equilibrium",
    )
    (period, loss), (period_std, loss_std) = values, errors
    loss = np.where(np.abs(loss) < _LOSSLESS, 0.0, loss)
    with np.errstate(divide="ignore", invalid="ignore"):
        quality = 1 / loss
        quality_std = np.where(loss == 0, np.nan, loss_std / loss**2)
    columns = {"period": period, "period_std": period_std, "quality": quality}
    table = pd.DataFrame({"amplitude": peaks} | columns | {"quality_std": quality_std})
    sources = {"period": "t", "amplitude": model.coordinate_names[0] if is_single else ""}
    table.attrs["units"] = {k: model.units[v] for k, v in sources.items() if v in model.units}
    return table


def resting_state(model: Predictor) -> Array:
    return _stable_equilibrium(model).state


def _stable_equilibrium(model: Predictor) -> Equilibrium:
    if (rest := EquilibriumFinder(model).stable(mean_function(model))) is not None:
        return rest
    raise DataError("the model has no stable equilibrium within the data to swing about")


def _warn(peaks: Array, what: str) -> None:
    if len(peaks):
        listed = ", ".join(f"{peak:.4g}" for peak in peaks)
        warn(f"at amplitude {listed} {what}")
