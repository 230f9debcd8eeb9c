"""The released import path of ``Recording``."""

from .data import Recording

__all__ = ["Recording"]
