"""Typical parameter values from the scales of the data: where fits start, and their bounds."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import gpflow
import numpy as np

from ..data import Array, spread
from ._dispatch import Rules, active


@dataclass(frozen=True, eq=False)
class Scales:
    """The size of the data along each coordinate."""

    spread: Array  # standard deviation of the states
    size: Array  # root mean square of the states
    slope: Array  # root mean square of ∂H/∂z
    states: Array  # some of them, for a kernel on features
    stretch: float = 1.0  # lengthscales in units of the spread
    fixed_variance: float | None = None  # set where another factor carries the units of H

    @classmethod
    def of(cls, states: Array, slope: Array) -> "Scales":
        widths, some = spread(states), states[:: 1 + len(states) // 200]
        return cls(widths, np.hypot(widths, states.mean(axis=0)), slope, some)

    @property
    def variance(self) -> float:
        """The prior variance of H that gives these slopes at these lengthscales."""
        if self.fixed_variance is not None:
            return self.fixed_variance
        return float(np.mean((self.slope * self.spread * self.stretch) ** 2))


@dataclass(frozen=True, eq=False)
class Typical:
    """A plausible value of a parameter, and its role, which decides how far it may stray."""

    parameter: gpflow.Parameter
    value: Array | float
    role: str


TypicalRule = Callable[[Any, Scales], Iterator[Typical]]
TYPICAL_RULES: Rules[TypicalRule] = Rules()


def typical(kernel: gpflow.kernels.Kernel, scales: Scales) -> Iterator[Typical]:
    """Plausible values for the kernel's parameters; none for a kernel of unknown form."""
    if rule := TYPICAL_RULES.find(type(kernel)):
        dims = active(kernel, len(scales.spread))
        own = replace(
            scales,
            spread=scales.spread[dims],
            size=scales.size[dims],
            slope=scales.slope[dims],
            states=scales.states[:, dims],
        )
        yield from rule(kernel, own)


def shaped_like(parameter: gpflow.Parameter, values: Array) -> Array | float:
    """Per-coordinate values, or their geometric mean if the parameter is shared."""
    return values if np.prod(parameter.shape) == len(values) else np.exp(np.log(values).mean())
