"""The released import path of ``Recording``."""

from .data import Recording, changed  # noqa: F401  (undocumented, but it was here in 62a22a9)

__all__ = ["Recording"]
