"""The released import path of ``Recording``."""

from .data import Recording, changed  # noqa: F401  (not documented, but programs have found it)

__all__ = ["Recording"]
