"""HDF5 files by h5py, with the conventions of MATLAB 7.3, netCDF and pandas.

Only what lies in the file itself is read: links are not followed, since one could lead to any
other file on the machine.
"""

import io
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...._support import limits
from ._arrays import Compressed, Tree, Unread, upright
from ._attributes import as_netcdf_means, as_text, text_of
from ._matlab import OBJECT
from ._pandas import PANDAS_TYPES, pandas_columns

_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_BARE_DIMENSION = "This is a netCDF dimension but not a netCDF variable"
_PLACES = (0, 512, 1024, 2048, 4096)  # of the signature, after a block of the user's own


def is_hdf5(content: bytes) -> bool:
    is_marked = any(content.startswith(_SIGNATURE, place) for place in _PLACES)
    return is_marked or content.startswith(b"MATLAB 7.3")


def read_hdf5(content: bytes, path: object) -> dict[str, Tree]:
    import h5py  # late, as it is slow to import

    budget = limits.Budget(path, len(content), limits.HDF5_ARRAYS)
    with h5py.File(io.BytesIO(content), "r") as file:
        return _Reader(h5py, file, budget, content.startswith(b"MATLAB")).members(file, 0)


@dataclass(frozen=True)
class _Reader:
    h5py: Any
    file: Any
    budget: limits.Budget
    is_matlab: bool

    def members(self, group: Any, depth: int) -> dict[str, Tree]:
        found: dict[str, Tree] = {}
        for key in group:
            name = as_text(key)
            if self.is_matlab and name.startswith("#"):  # what cells and objects refer to
                continue
            if isinstance(group.get(key, getlink=True), self.h5py.HardLink):
                found[name] = self._node(group[key], depth)
            else:
                self.budget.enter(depth)
                found[name] = Unread("a link, and links are not followed")
        return found

    def _node(self, node: Any, depth: int) -> Tree:
        self.budget.enter(depth)
        if "MATLAB_object_decode" in node.attrs:
            return OBJECT
        if "MATLAB_sparse" in node.attrs or "MATLAB_empty" in node.attrs:
            return Unread("empty or sparse")
        if isinstance(node, self.h5py.Dataset):
            return self._dataset(node, depth)
        if not isinstance(node, self.h5py.Group):
            return Unread("no array")
        members = self.members(node, depth + 1)
        if text_of(node, "pandas_type") in PANDAS_TYPES:
            return pandas_columns(node, members)
        lists = [own for own in members.values() if isinstance(own, list)]
        if members and len(lists) == len(members) and self._is_struct_array(node):
            return [dict(zip(members, item, strict=True)) for item in zip(*lists, strict=True)]
        return members

    def _is_struct_array(self, group: Any) -> bool:
        """Whether a group's fields are lists with no class of their own."""
        return self.is_matlab and not any("MATLAB_class" in group[name].attrs for name in group)

    def _dataset(self, node: Any, depth: int) -> Tree:
        if node.is_virtual or node.external:
            return Unread("stored in another file, which is not opened")
        if compression := _missing_filter(self.h5py, node):
            return Compressed(
                f"compressed by {compression[:20]}; save it with zlib or gzip, or first install "
                "and import hdf5plugin"
            )
        if node.shape is None or text_of(node, "NAME").startswith(_BARE_DIMENSION):
            return Unread("empty")
        is_text = self.h5py.check_string_dtype(node.dtype) is not None
        is_list = self.h5py.check_ref_dtype(node.dtype) is self.h5py.Reference and self.is_matlab
        if node.dtype.hasobject and not (is_text or is_list or node.dtype.names):
            return Unread("no array of numbers")
        entries = max(math.prod(node.shape), math.prod(node.chunks or ()))
        self.budget.spend(entries * max(node.dtype.itemsize, 8))
        values = np.asarray(node[()])
        if is_list:
            return [self._node(self.file[each], depth + 1) for each in values.ravel()]
        if not self.is_matlab:
            return as_netcdf_means(values, node)
        if values.dtype.names:
            return Unread("complex")
        if text_of(node, "MATLAB_class") == "char":
            return upright(np.array(["".join(map(chr, row)) for row in np.atleast_2d(values.T)]))
        return upright(values.T)


def _missing_filter(h5py: Any, node: Any) -> str:
    """The name of a compression that the data have and h5py lacks; empty if there is none."""
    plan = node.id.get_create_plist()
    filters = (plan.get_filter(i) for i in range(plan.get_nfilters()))
    missing = (own for own in filters if not h5py.h5z.filter_avail(own[0]))
    return next((name.decode(errors="replace") or str(code) for code, _, _, name in missing), "")
