"""The spec of a covariance: everything about it but the values of its parameters."""

from dataclasses import dataclass, replace

import gpflow
import numpy as np
import tensorflow as tf

from .._elementwise import Operation, variables
from ..data import Array, no_member
from ..kernels._internal import UserRule, terms_of
from ..structures import Structure
from ._sites import Kind, Sites
from ._template import Template, thaw


@dataclass(frozen=True)
class CovarianceSpec:
    """A kernel and a structure without their values, which are the first ``size`` entries of θ.

    The field has ``width`` components, and the kernel reads the ``parameters`` after as many
    coordinates. ``rules`` are the user's own for its kernels, and ``outside`` is as from
    ``outside_values``. With ``terms``, it stands for only those of the kernel's ``terms_of``.
    """

    template: Template
    size: int
    width: int
    rules: tuple[UserRule, ...] = ()
    outside: bytes = b""
    parameters: tuple[str, ...] = ()
    terms: tuple[int, ...] | None = None

    @property
    def inputs(self) -> int:
        """The number of columns that the kernel reads."""
        return self.width + len(self.parameters)

    def parts(self, theta: tf.Tensor | None = None) -> tuple[gpflow.kernels.Kernel, Structure]:
        """The kernel and the structure at θ; without it, as expressions in θ."""
        values = variables(Operation.THETA, self.size) if theta is None else theta
        kernel, structure = thaw(self.template, values)
        if self.terms is None:
            return kernel, structure
        chosen = [term for i, term in enumerate(terms_of(kernel)) if i in self.terms]
        return chosen[0] if len(chosen) == 1 else gpflow.kernels.Sum(chosen), structure

    def sites(self, kind: Kind, states: Array) -> Sites:
        """Sites at states that may have the parameters beside them."""
        return Sites(kind, states, None, states.shape[1] - self.width)

    def completed(self, sites: Sites, at: Array | None) -> Sites:
        """The sites with all their inputs. Those that have no parameters get the values ``at``."""
        if not self.parameters or sites.states.shape[1] == self.inputs:
            return sites
        if at is None:
            raise no_member(self.parameters)
        states = np.hstack([sites.states, np.tile(at, (len(sites.states), 1))])
        return replace(sites, states=states, parameters=len(at))
