"""MATLAB's files before version 7.3, by SciPy.

SciPy allocates whatever a file declares, and follows any nesting. So the sizes and depths are first
read from the tags, and SciPy is given only the variables that are no objects.
"""

import io
import math
import struct
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.io

from ...._limits import Budget
from ._arrays import Tree, Unread, upright

_HEADER = 128  # bytes
_MATRIX, _COMPRESSED = 14, 15  # types of an element
_SPARSE, _FUNCTION, _OPAQUE = 5, 16, 17  # classes of a matrix
OBJECT = Unread("a MATLAB object; a table can be saved as table2struct(T, ToScalar=true)")


def is_matlab(content: bytes, path: object) -> bool:
    is_version_4 = str(path).lower().endswith(".mat") and b"\0" in content[:4]
    return content.startswith(b"MATLAB 5.0 MAT") or is_version_4


def read_matlab(content: bytes, path: object) -> dict[str, Tree]:
    objects: dict[str, Tree] = {}
    if content.startswith(b"MATLAB"):
        content, names = _checked(content, Budget(path, len(content)))
        objects = dict.fromkeys(names, OBJECT)
    variables = scipy.io.loadmat(io.BytesIO(content))
    return {k: _tree(v) for k, v in variables.items() if not k.startswith("__")} | objects


def _tree(value: Any) -> Tree:
    if type(value) is not np.ndarray:
        return Unread("a sparse matrix") if hasattr(value, "toarray") else OBJECT
    if value.dtype.names:
        items: list[Tree] = [
            {name: _tree(item[name]) for name in value.dtype.names} for item in value.ravel("F")
        ]
        return items
    if value.dtype.hasobject:
        return [_tree(item) for item in value.ravel("F")]
    return upright(value)


def _checked(content: bytes, budget: Budget) -> tuple[bytes, list[str]]:
    """The file, unpacked and without its objects; and their names."""
    order = "<" if content[126:128] == b"IM" else ">"
    kept, objects = [content[:_HEADER]], []
    for kind, packed in _elements(memoryview(content)[_HEADER:], order):
        if kind == _COMPRESSED:
            # Its own tag gives its size, so one that is too large is not unpacked.
            tag = zlib.decompressobj().decompress(packed[:4096], 8)
            size = 8 + struct.unpack(order + "II", tag)[1]
            budget.check(size)
            kind, packed = next(
                _elements(memoryview(zlib.decompressobj().decompress(packed, size)), order)
            )
        if kind != _MATRIX:
            raise ValueError(f"it has an element of type {kind} where a variable belongs")
        parts = _elements(packed, order)
        if (group := _class(next(parts)[1], order)) in (_FUNCTION, _OPAQUE):
            before = [next(parts) for _ in range(1 if group == _OPAQUE else 2)]
            objects.append(bytes(before[-1][1]).decode("latin-1"))
        else:
            budget.spend(max(len(packed), _declared(packed, order, budget, 0)))
            kept += [struct.pack(order + "II", _MATRIX, len(packed)), bytes(packed)]
    return b"".join(kept), objects


def _declared(matrix: memoryview, order: str, budget: Budget, depth: int) -> int:
    """The bytes that a matrix and all in it would take, at eight an entry."""
    budget.enter(depth)
    parts, size = _elements(matrix, order), 0
    if len(matrix) and _class(next(parts)[1], order) not in (_SPARSE, _OPAQUE):
        size = 8 * math.prod(np.frombuffer(next(parts)[1], order + "u4").tolist())
    inner = [_declared(part, order, budget, depth + 1) for kind, part in parts if kind == _MATRIX]
    return size + sum(inner)


def _class(flags: memoryview, order: str) -> int:
    return struct.unpack_from(order + "I", flags)[0] & 0xFF


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    """The type and the contents of each."""
    place = 0
    while place + 8 <= len(data):
        kind, size = struct.unpack_from(order + "II", data, place)
        if kind >> 16:  # up to four bytes are kept within the tag
            yield kind & 0xFFFF, data[place + 4 : place + 4 + (kind >> 16)]
            place += 8
        elif kind == 0 or place + 8 + size > len(data):
            raise ValueError("it is cut short")
        else:
            yield kind, data[place + 8 : place + 8 + size]
            place += 8 + size + (0 if kind == _COMPRESSED else -size % 8)
