"""What the ``predict_*`` methods need from a posterior at fixed hyperparameters."""

from abc import ABC, abstractmethod

from ..data import Array
from ..prior import Sites


class Conditional(ABC):
    """Methods that take an ``anchor`` [1, D] describe H(z) − H(anchor) when it is given."""

    noise: Array  # the variance of a measured field

    @property
    @abstractmethod
    def nbytes(self) -> int:
        """About the memory that it holds."""

    @abstractmethod
    def mean(self, sites: Sites, anchor: Array | None = None) -> Array:
        """The posterior mean, [N, components]."""

    @abstractmethod
    def moments(self, sites: Sites, anchor: Array | None = None) -> tuple[Array, Array]:
        """The mean, and each state's covariance [N, components, components]."""

    @abstractmethod
    def joint(self, sites: Sites, anchor: Array | None = None) -> tuple[Array, Array]:
        """The mean, and the covariance [N, components, N, components]."""

    @abstractmethod
    def pull_back(
        self, sites: Sites, anchor: Array | None, by_mean: Array, by_covariance: Array
    ) -> Array:
        """The gradient in the states, from those in the results of ``moments`` or ``joint``."""
