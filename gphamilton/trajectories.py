"""The released import path of ``Trajectories``."""

from .data import Trajectories

__all__ = ["Trajectories"]
