"""Checking a model against its own data, one state left out at a time."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial
from html import escape

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from .._support.html import verbatim
from .._tf import deep_copy
from ..data import ENERGY, Array, as_array
from ..dynamics import trajectory_free_run
from ..errors import DataError
from ..gp import EnergyModel, engine_of, leading
from ..gp.paths import FreeRun
from ..gp.trajectory import TrajectoryGP
from ..posterior import Predictor, traits_of
from ._laplace import approximate
from ._residuals import residual_warnings

_LONG = np.log(3.0)  # a lengthscale this far beyond the data's spread, in coordinates
_FAR = np.log(1e4)  # and a variance this far beyond its typical value


@dataclass(frozen=True, eq=False)
class Diagnostics:
    """How well each measurement is predicted from all the others, at fixed hyperparameters.

    ``residuals`` and their predictive ``variances`` are [N, D], NaN where nothing was observed.
    ``log_densities`` [N] are joint over a state's components, and NaN if it has none. ``warnings``
    and the harmless ``notes`` are lists of sentences. ``measured`` [N, D] is the field itself, and
    None for time series. ``units`` are the model's. Measured energies are one more column, named
    ``"energy"``. ``numbers`` are a molecule's atomic numbers.

    >>> gh.diagnose(model).residuals.shape
    (40, 2)
    """

    residuals: Array
    variances: Array
    log_densities: Array
    coordinate_names: tuple[str, ...]
    warnings: list[str]
    notes: list[str]
    measured: Array | None = field(default=None, kw_only=True)
    units: Mapping[str, str] = field(default_factory=dict, kw_only=True)
    numbers: tuple[int, ...] = field(default=(), kw_only=True)
    _free_run: FreeRun | Callable[[], FreeRun | None] | None = field(default=None, kw_only=True)

    @cached_property
    def free_run(self) -> FreeRun | None:
        """For recordings and trajectories: free runs on the data, beside a linear model's. It is
        None for fields. For trajectories it takes some seconds, when it is first asked for."""
        return self._free_run() if callable(self._free_run) else self._free_run

    @property
    def standardized(self) -> Array:
        """The residuals in units of their standard deviations: N(0, 1) if the model is right."""
        return self.residuals / np.sqrt(self.variances)

    @property
    def log_score(self) -> float:
        """The mean log density of a state's measurement; higher is better."""
        return float(np.nanmean(self.log_densities))

    @property
    def rmse(self) -> float:
        """The root mean square of the residuals. The energies' count only if there is no field."""
        own = self.residuals[:, :-1] if self.energy_rmse is not None else self.residuals
        return float(np.sqrt(np.nanmean((own if np.isfinite(own).any() else self.residuals) ** 2)))

    @property
    def energy_rmse(self) -> float | None:
        """The root mean square of the energies' residuals; None if there are none."""
        if self.coordinate_names[-1] != ENERGY or not np.isfinite(self.residuals[:, -1]).any():
            return None
        return float(np.sqrt(np.nanmean(self.residuals[:, -1] ** 2)))

    @property
    def coverage(self) -> float:
        """The share of measurements inside their 95% intervals."""
        return float(self.calibration(0.95))

    def calibration(self, levels: ArrayLike) -> Array:
        """The share of measurements inside the central interval of each level."""
        levels = as_array(levels, "levels")
        if not np.all((levels >= 0) & (levels <= 1)):
            raise DataError(f"levels must lie between 0 and 1, got {levels}")
        sizes = np.sort(np.abs(self.standardized[np.isfinite(self.residuals)]))
        return np.searchsorted(sizes, stats.norm.ppf((1 + levels) / 2)) / len(sizes)

    def __repr__(self) -> str:
        lines = [
            f"Leave-one-out: RMSE {self.rmse:.3g}, log score {self.log_score:.3g} a state, "
            f"{self.coverage:.1%} inside the 95% intervals.",
            *([] if self.energy_rmse is None else [f"Energies: RMSE {self.energy_rmse:.3g}."]),
            *([f"Free runs: {self._free_run}."] if isinstance(self._free_run, FreeRun) else []),
            *([f"Warning: {warning}" for warning in self.warnings] or ["No warnings."]),
            *(f"Note: {note}" for note in self.notes),
        ]
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        return verbatim("".join(f"<p>{escape(line)}</p>" for line in repr(self).splitlines()))


def diagnose(model: Predictor) -> Diagnostics:
    """Leave-one-state-out residuals, log score and coverage in closed form, and plain warnings.

    For an ``Ensemble`` they are those of its best model.

    Returns ``Diagnostics``, whose residuals are in the units of the measurements.

    >>> gh.diagnose(rig).warnings
    []
    """
    model = leading(model)
    engine = engine_of(model)
    left_out = engine.solver.left_out(engine)
    warnings, notes = _parameter_remarks(model)
    problems = engine.other_problems() if model.fit_result else []
    problems = list(dict.fromkeys(problems + engine.solver.advice()))
    warnings += [f"{p[0].upper()}{p[1:]}." for p in problems]
    names = engine.solver.reading_names or model.coordinate_names
    return Diagnostics(
        left_out.residuals,
        left_out.variances,
        left_out.log_density(),
        names[: left_out.residuals.shape[1]],
        residual_warnings(model, left_out) + warnings,
        notes,
        measured=engine.solver.measured_field,
        units=model.units,
        numbers=traits_of(model).numbers,
        _free_run=partial(trajectory_free_run, deep_copy(model))
        if isinstance(model, TrajectoryGP)
        else engine.solver.free_run(engine),
    )


def _parameter_remarks(model: EnergyModel) -> tuple[list[str], list[str]]:
    warnings: list[str] = []
    notes: list[str] = []
    result = model.fit_result
    # A rig's search has left out what the data do not identify.
    if result is not None and traits_of(model).has_mechanics:
        return [] if result.converged else [result.message], notes
    if traits_of(model).numbers:  # its hundreds of hyperparameters are held by their priors
        return [result.message] if result and not result.converged else [], notes
    laplace, at_minimum = approximate(model)
    space = engine_of(model).objective().space
    status = laplace.table["status"]
    if result is not None and not result.converged:
        warnings.append(result.message)
    elif result is None and not at_minimum:
        warnings.append("The hyperparameters are not at an optimum; call fit().")
        return warnings, notes

    vague = status == "not identified"
    # Lengthscales and a variance that grow together approach a polynomial, or a single harmonic.
    # The data cannot say how far they have gone, and the predictions do not care.
    long = (np.array(space.roles) == "length") & (space.start > space.centre + _LONG) & vague
    in_limit = vague & (laplace.correlation.loc[:, long].abs() > 0.9).any(axis=1)
    for name in status.index[(status == "at a bound") & (space.start > space.centre)]:
        variance = name.rpartition(".")[0] + ".variance"
        if name != variance and variance in space.names:  # the variance has gone along
            in_limit[name] = (space.start - space.centre)[space.names.index(variance)] > _FAR
    # No process noise is the hoped-for result. So are no noise beyond the known errors, and a term
    # of a series that is not needed.
    may_vanish = np.isin(space.roles, ("process noise", "added noise"))
    vanished = may_vanish & (status != "ok") & (space.start < space.centre)
    harmless = vanished | np.isin(space.roles, ("share", "decay", "time"))
    status = status.mask(harmless, "ok")
    vague = vague & ~harmless
    for target, which, sentence in [
        (
            warnings,
            (status == "at a bound") & ~in_limit,
            "At a bound of the search, so without effect or poorly scaled: {}.",
        ),
        (
            warnings,
            vague & ~in_limit,
            "Not identified by the data; fix or remove, or set a prior: {}.",
        ),
        (
            notes,
            in_limit,
            "Part of the energy is as smooth as the kernel allows, which leaves {} open.",
        ),
        (notes, status == "at the noise floor", "At the noise floor, as for noise-free data: {}."),
    ]:
        if which.any():
            target.append(sentence.format(", ".join(status.index[which])))
    return warnings, notes
