"""NumPy's .npy and .npz."""

import io
import math
import zipfile
from typing import IO

import numpy as np
from numpy.lib import format as npy

from ...._support.limits import Budget
from ._arrays import Tree, Unread

NPY = b"\x93NUMPY"


def read_npy(content: bytes, path: object) -> dict[str, Tree]:
    """The file's one array, whose columns have no names unless it is structured."""
    return {"column": _array(io.BytesIO(content), Budget(path, len(content)))}


def read_npz(archive: zipfile.ZipFile, budget: Budget) -> dict[str, Tree]:
    arrays = {}
    for member in archive.namelist():
        with archive.open(member) as stream:
            arrays[member.removesuffix(".npy")] = _array(stream, budget)
    return arrays


def _array(stream: IO[bytes], budget: Budget) -> Tree:
    is_first = npy.read_magic(stream) == (1, 0)
    shape, _, dtype = (npy.read_array_header_1_0 if is_first else npy.read_array_header_2_0)(stream)
    if dtype.hasobject:
        return Unread("pickled, and a pickle could run code")
    budget.enter()
    budget.spend(math.prod(shape) * max(dtype.itemsize, 8))
    stream.seek(0)
    return np.asarray(npy.read_array(stream, allow_pickle=False))
