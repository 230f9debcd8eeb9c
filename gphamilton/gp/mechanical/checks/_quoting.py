"""Numbers for the summary."""

import numpy as np

from ....data import Array
from ..likelihood import MechanicalPosterior


def moments(posterior: MechanicalPosterior, block: slice) -> tuple[Array, Array]:
    """The means and standard deviations of some weights."""
    return posterior.weights[block], np.linalg.norm(posterior.spread[block], axis=1)


def quoted(means: Array, errors: Array, unit: Array | float) -> str:
    return ", ".join(
        f"{m:.4g} ± {abs(e):.2g}" for m, e in zip(means * unit, errors * unit, strict=True)
    )


def numbers(values: Array) -> str:
    return ", ".join(f"{value:.4g}" for value in values)
