"""One file for each format. Each gives a ``Grid``, and none runs code from the file."""

from ._any import read_grid
from ._numpy import read_npz

__all__ = ["read_grid", "read_npz"]
