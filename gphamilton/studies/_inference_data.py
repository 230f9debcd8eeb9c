"""Draws of the hyperparameters for ArviZ, with the groups that its checks need."""

from typing import TYPE_CHECKING, Any

import numpy as np

from .._support.progress import tracked
from ..data import Array, column_labels
from ..errors import ignoring
from ..gp import EnergyModel, engine_of
from ..prior import Prior
from ._target import Target
from .sampling import labels_of, load_arviz

if TYPE_CHECKING:
    from arviz import InferenceData

_CHEAP = 2000  # observed numbers; beyond, leaving each state out at every draw takes minutes


def inference_data(
    model: EnergyModel,
    target: Target,
    thetas: Array,
    prior_thetas: Array,
    rng: np.random.Generator,
    *,
    by_label: bool,
    pointwise: bool = False,
    **groups: dict[str, Array],
) -> "InferenceData":
    """ArviZ's ``InferenceData``, from draws [chains, draws, θ] of the posterior and of the prior.

    The variables are named ``by_label`` or by path, and the other spelling gives coordinates. The
    leave-one-out groups are made for fields that are few, and for any data if ``pointwise``.
    """
    solver, space = engine_of(model).solver, target.objective.space
    more: dict[str, Any] = {}
    if pointwise or (solver.measured_field is not None and solver.observed <= _CHEAP):
        more = _left_out(model, thetas, rng)
    spellings = [
        _spellings(model, space.index, each)[:: -1 if by_label else 1]
        for each in (thetas, prior_thetas)
    ]
    distinct, back = np.unique(thetas.reshape(-1, thetas.shape[-1]), axis=0, return_inverse=True)
    densities = np.array([target.log_prior(space.coordinates(theta)) for theta in distinct])
    arviz = load_arviz()
    with ignoring("More chains"):  # ArviZ's guess at swapped axes
        idata = arviz.from_dict(posterior=spellings[0][0], prior=spellings[1][0], **groups)
        if more:  # apart, since the sampler has an energy of its own
            idata.extend(arviz.from_dict(**more))
        log_prior = {"hyperparameters": densities[back].reshape(thetas.shape[:2])}
        idata.add_groups(log_prior=arviz.dict_to_dataset(log_prior))
        for group, (own, other) in zip((idata.posterior, idata.prior), spellings, strict=True):
            aliases = arviz.dict_to_dataset({k: v for k, v in other.items() if k not in own})
            group.coords.update({name: alias for name, alias in aliases.items()})  # noqa: C416
    return idata


def _spellings(model: EnergyModel, places: Array, thetas: Array) -> list[dict[str, Array]]:
    """The parameters at these places, by path and by label."""
    slots, labels = engine_of(model).slots, labels_of(model)
    sampled = [s for s in slots.all if np.isin(np.arange(slots.size)[s.place], places).any()]
    return [
        {s.name: thetas[..., s.place].reshape(thetas.shape[:2] + s.shape) for s in sampled},
        {labels[place].name: labels[place].shown(thetas[..., place]) for place in places},
    ]


def _left_out(model: EnergyModel, thetas: Array, rng: np.random.Generator) -> dict[str, Any]:
    """Arguments of ``from_dict``: the log density of each state's measurement given all the others,
    and for fields a draw from that same prediction."""
    engine = engine_of(model)
    measured = engine.solver.measured_field
    distinct, back = np.unique(thetas.reshape(-1, thetas.shape[-1]), axis=0, return_inverse=True)
    densities, residuals, variances = [], [], []
    for theta in tracked(distinct, "Leaving out", "draws"):
        left_out = engine.solver.evidence(Prior(engine.spec, theta)).leave_one_out()
        densities.append(left_out.log_density())
        if measured is not None:
            residuals.append(left_out.residuals)
            variances.append(left_out.variances)
    seen = np.flatnonzero(np.isfinite(densities[0]))

    def each_draw(values: list[Array]) -> Array:
        return np.array(values)[:, seen][back.reshape(thetas.shape[:2])]

    groups: dict[str, Any] = {"log_likelihood": {"observations": each_draw(densities)}}
    names = ["observations"]
    if measured is not None:
        draws = measured[seen] - each_draw(residuals)
        draws += np.sqrt(each_draw(variances)) * rng.standard_normal(draws.shape)
        columns = {
            name: i
            for i, name in enumerate(column_labels(model.coordinate_names))
            if np.isfinite(measured[:, i : i + 1]).any()
        }
        groups["observed_data"] = {name: measured[seen, i] for name, i in columns.items()}
        groups["posterior_predictive"] = {name: draws[..., i] for name, i in columns.items()}
        names += columns
    return groups | {"coords": {"state": seen}, "dims": {name: ["state"] for name in names}}
