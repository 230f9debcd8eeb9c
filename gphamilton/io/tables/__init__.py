"""Tables of measurements. Needs no TensorFlow."""

from ._table import read_parameters, read_states, read_table

__all__ = ["read_parameters", "read_states", "read_table"]
