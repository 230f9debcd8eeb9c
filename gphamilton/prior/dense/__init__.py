"""Covariances of radial kernels on features, in loops over all the coordinates at once."""

from ._term import DenseTerm, Pairs, split_form

__all__ = ["DenseTerm", "Pairs", "split_form"]
