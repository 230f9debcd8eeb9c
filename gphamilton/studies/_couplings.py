"""Which positions interact."""

import itertools
from typing import TypeVar

import numpy as np

from ..data import Array, sample_rows, spread
from ..gp import EnergyModel, engine_of, leading
from ..kernels._internal import Pairwise, angle_bond, bond, is_shared
from ..posterior import Predictor, checked, mixture_of, single
from ..prior import Kind, Sites

_Model = TypeVar("_Model", bound=Predictor)
_STATES, _STEP = 100, 0.1  # the step is in units of each position's spread
_CLEAR_GAP = 2.0


def coupling_strengths(model: Predictor) -> Array:
    """The root mean square over the data of ∂²H/∂qᵢ∂qⱼ, [d, d], with zeros on the diagonal."""
    states = single(model).states
    posterior = mixture_of(model).central()
    d = states.shape[1] // 2
    steps = np.diag(_STEP * spread(states))
    some = states[sample_rows(len(states), _STATES)]
    strengths = np.zeros((d, d))
    signs = np.array([[1, 1], [1, -1], [-1, 1], [-1, -1]])
    for i, j in itertools.combinations(range(d), 2):
        corners = np.vstack([some + shift for shift in signs @ steps[[i, j]]])
        energies = posterior.mean(Sites(Kind.VALUE, corners), some[:1]).reshape(4, -1)
        mixed = signs.prod(axis=1) @ energies / (4 * steps[i, i] * steps[j, j])
        strengths[i, j] = strengths[j, i] = np.sqrt(np.mean(mixed**2))
    return strengths


def typical_member(model: _Model) -> _Model:
    """A whole family's system at the data's median parameters. Any other model as it is."""
    if not checked(model).parameter_names or model.parameter_values is not None:
        return model
    values = engine_of(leading(model)).solver.inputs[:, -len(model.parameter_names) :]
    return model.at(np.quantile(values, 0.5, axis=0, method="lower"))


def likely_pairs(model: Predictor) -> list[tuple[tuple[int, int], ...]]:
    """The pairs above each of the two clearest gaps in the strengths, in units of the spreads."""
    strengths = coupling_strengths(typical_member(model))
    sizes = spread(model.states)
    pairs = list(itertools.combinations(range(len(strengths)), 2))
    found = sorted(
        ((strengths[i, j] * sizes[i] * sizes[j], (i, j)) for i, j in pairs), reverse=True
    )
    levels = np.array([level for level, _ in found]).clip(1e-300)
    # The weakest are noise, whose ratios mean nothing.
    gaps = levels[:-1] / np.maximum(levels[1:], np.percentile(levels, 20))
    cuts = [cut + 1 for cut in np.argsort(-gaps)[:2] if gaps[cut] > _CLEAR_GAP]
    return [tuple(sorted(pair for _, pair in found[:cut])) for cut in cuts]


def interacting_pairs(model: EnergyModel) -> tuple[tuple[str, str], ...] | None:
    """The pairs of positions that interact, by name; None unless the model is a rig, or its kernel
    is pairwise."""
    names = model.coordinate_names
    pairs = engine_of(model).solver.pairs
    for term in getattr(model.kernel, "submodules", ()):
        if isinstance(term, Pairwise):
            pairs = list(term.pairs)
        elif is_shared(term) and term.features in (bond, angle_bond):
            pairs = sorted(map(tuple, np.sort(term.groups[:, :2]).tolist()))
    return None if pairs is None else tuple((names[i], names[j]) for i, j in pairs)
