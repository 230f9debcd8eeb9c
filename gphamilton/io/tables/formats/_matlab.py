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

from ...._support.limits import Budget
from ._arrays import Tree, Unread, upright

_HEADER = 128  # bytes
_MATRIX, _COMPRESSED = 14, 15  # types of an element
_SPARSE, _FUNCTION, _OPAQUE = 5, 16, 17  # classes of a matrix
_OLD_HEADER, _OLD_SPARSE = 20, 2  # in version 4: bytes, and a type of matrix
_OLD_SIZES = 8, 4, 4, 2, 2, 1  # of its numbers, by their precision
_SPARSE_MATRIX = Unread("a sparse matrix")
OBJECT = Unread("a MATLAB object; a table can be saved as table2struct(T, ToScalar=true)")


def is_matlab(content: bytes) -> bool:
    return content.startswith(b"MATLAB 5.0 MAT") or _old_header(content, 0) is not None


def read_matlab(content: bytes, path: object) -> dict[str, Tree]:
    checked = _checked if content.startswith(b"MATLAB") else _checked_old
    content, unread = checked(content, Budget(path, len(content)))
    variables = scipy.io.loadmat(io.BytesIO(content)) if content else {}
    return {k: _tree(v) for k, v in variables.items() if not k.startswith("__")} | unread


def _tree(value: Any) -> Tree:
    if type(value) is not np.ndarray:
        return _SPARSE_MATRIX if hasattr(value, "toarray") else OBJECT
    if value.dtype.names:
        items: list[Tree] = [
            {name: _tree(item[name]) for name in value.dtype.names} for item in value.ravel("F")
        ]
        return items
    if value.dtype.hasobject:
        return [_tree(item) for item in value.ravel("F")]
    return upright(value)


def _checked(content: bytes, budget: Budget) -> tuple[bytes, dict[str, Tree]]:
    """The file, unpacked and without its objects; and those by name."""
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
    return b"".join(kept), dict.fromkeys(objects, OBJECT)


def _checked_old(content: bytes, budget: Budget) -> tuple[bytes, dict[str, Tree]]:
    """A file of version 4 without its sparse matrices; and those by name."""
    place, kept, sparse = 0, [], dict[str, Tree]()
    while place < len(content):
        if (header := _old_header(content, place)) is None:
            raise ValueError("it has no variable where one belongs")
        name, kind, entries = header
        budget.enter()
        budget.spend(8 * entries)
        end = place + _OLD_HEADER + len(name) + 1 + entries * _OLD_SIZES[kind // 10 % 10]
        if end > len(content):
            raise ValueError("it is cut short")
        if kind % 10 == _OLD_SPARSE:
            sparse[name] = _SPARSE_MATRIX
        else:
            kept.append(content[place:end])
        place = end
    return b"".join(kept), sparse


def _old_header(content: bytes, place: int) -> tuple[str, int, int] | None:
    """The name, type and number of entries of a variable of version 4, which has no signature."""
    for order, machine in ("<", 0), (">", 1):
        fields = content[place : place + _OLD_HEADER].ljust(_OLD_HEADER, b"\xff")
        kind, rows, columns, is_complex, length = struct.unpack(order + "5I", fields)
        name = content[place + _OLD_HEADER : place + _OLD_HEADER + min(length, 256)]
        is_type = kind // 100 == 10 * machine and kind // 10 % 10 < 6 and kind % 10 < 3
        if is_type and is_complex < 2 and len(name) == length > 1 and name[-1] == 0:
            return name[:-1].decode("latin-1"), kind, rows * columns * (1 + is_complex)
    return None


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
