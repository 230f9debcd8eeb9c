"""Covariances of radial kernels on features, in loops over all the coordinates at once."""

from ._surface import Surface
from ._term import DenseTerm, Pairs, split_spec

__all__ = ["DenseTerm", "Pairs", "Surface", "split_spec"]
