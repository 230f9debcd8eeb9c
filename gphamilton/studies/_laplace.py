"""Standard errors and correlations of the hyperparameters."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from ..errors import warn
from ..fitting import minimize
from ..gp import EnergyModel, engine_of
from ._curvature import Curvature, present_point
from ._target import InCoordinates
from .sampling import Label, find_hyperparameter, labels_of

# A parameter is not identified if its logarithm is less certain than this. A variance moves with
# about the fourth power of the lengthscales, so it gets more room.
_UNIDENTIFIED = {"variance": 10.0}
_UNIDENTIFIED_OTHERWISE = 2.5


@dataclass(frozen=True, eq=False)
class Laplace:
    """A Gaussian approximation about the fitted parameters, in the logarithms of positive ones.

    ``table`` has each trainable parameter's ``estimate`` and ``std_error`` in natural units, the
    ends ``lower`` and ``upper`` of its 95% interval, and a ``status``: "ok", "not identified",
    "at a bound" or "at the noise floor". The last two have no error. With priors, the estimate
    is the posterior's mode in those logarithms, which is not quite where ``fit`` ends.

    Indexing gives one row, under either spelling of its name and in the units of that.

    >>> round(gh.laplace(model)["noise_std"].estimate, 2)
    0.05
    >>> gh.laplace(model).table.status["likelihood.variance"]
    'ok'
    """

    table: pd.DataFrame
    correlation: pd.DataFrame
    _labels: Sequence[Label] = field(default=(), kw_only=True)

    def __getitem__(self, name: str) -> pd.Series:
        paths = list(self.table.index)
        place, label = find_hyperparameter(name, paths, list(self._labels or map(Label, paths)))
        row = self.table.iloc[place].rename(label.name)
        slope = label.power * label.factor * abs(row["estimate"]) ** (label.power - 1)
        row["std_error"] *= slope
        for column in ("estimate", "lower", "upper"):
            row[column] = label.shown(row[column])
        return row

    @property
    def std_error(self) -> pd.Series:
        return self.table["std_error"]

    @property
    def covariance(self) -> pd.DataFrame:
        """The covariance in natural units, to first order."""
        return self.correlation * np.outer(self.std_error, self.std_error)

    def __repr__(self) -> str:
        return self.table.to_string(float_format="{:.4g}".format)

    def _repr_html_(self) -> str:
        return self.table.to_html(float_format="{:.4g}".format)


def laplace(model: EnergyModel) -> Laplace:
    """The Gaussian that matches the curvature of a fitted model's training loss, priors included.

    It warns if the model is not at a minimum, where the result means little.

    Returns a ``Laplace``, in the parameters' own units.

    >>> errors = gh.laplace(model).std_error
    """
    result, at_minimum = approximate(model)
    if not at_minimum:
        warn(
            "the model is not at a minimum of its loss, so these errors are unreliable; call fit()"
        )
    return result


def approximate(model: EnergyModel) -> tuple[Laplace, bool]:
    """The approximation, and whether the model is at a minimum."""
    objective = engine_of(model).objective()
    space = objective.space
    x, at_floor, at_bound = present_point(objective)
    curvature = Curvature.of(objective, x, np.flatnonzero(~at_floor & ~at_bound))
    allowed = max(0.5, 2 * engine_of(model).solver.tolerance)
    at_minimum = curvature.gain < allowed and not curvature.saddle
    if objective.hyperprior.places:
        # A prior's density in the logarithm has another mode than that in natural units.
        density = InCoordinates(objective)
        own = np.isin(space.index, objective.hyperprior.places)
        at_bound &= ~own
        held = at_floor | at_bound
        x = minimize(
            density, x, np.where(held, x, space.lower), np.where(held, x, space.upper), 200
        ).x
        curvature = Curvature.of(density, x, np.flatnonzero(~held))
    covariance = np.full((len(x), len(x)), np.nan)
    covariance[np.ix_(curvature.which, curvature.which)] = curvature.covariance
    deviation = np.sqrt(covariance.diagonal())
    vague = deviation > [_UNIDENTIFIED.get(role, _UNIDENTIFIED_OTHERWISE) for role in space.roles]
    ends = space.values(x + np.outer([-1.959964, 1.959964], deviation))
    statuses = ["at the noise floor", "at a bound", "not identified"]
    table = {
        "estimate": np.where(at_floor, space.base[space.index], space.theta(x)[space.index]),
        "std_error": np.abs(space.slopes(x)) * deviation,
        "lower": ends.min(axis=0),
        "upper": ends.max(axis=0),
        "status": np.select([at_floor, at_bound, vague], statuses, "ok"),
    }
    signs = np.sign(space.slopes(x)) / deviation
    correlation = pd.DataFrame(covariance * np.outer(signs, signs), space.names, space.names)
    labels = labels_of(model)
    own_labels = [labels[place] for place in space.index]
    return Laplace(pd.DataFrame(table, space.names), correlation, _labels=own_labels), at_minimum
