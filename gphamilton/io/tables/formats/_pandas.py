"""The columns of a frame or a series that pandas has saved in HDF5.

pandas' own reader unpickles attributes, and so could run code from the file. Here a pickle is only
scanned for the names in it.
"""

import pickletools
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from ....data import Array
from ._arrays import Compressed, Tree, Unread, WithUnit
from ._attributes import as_text, text_of

PANDAS_TYPES = "frame", "series", "frame_table", "series_table"
_NONE = "N."  # pickled


def pandas_columns(group: Any, members: dict[str, Tree]) -> Tree:
    """A frame's columns, from a group's ``members``, as they were read."""
    for member in members.values():
        if isinstance(member, Compressed):
            return member
    is_table = text_of(group, "pandas_type").endswith("table")
    arrays = {key: own.values for key, own in members.items() if isinstance(own, WithUnit)}
    return dict(_of_table(group, arrays["table"]) if is_table else _of_blocks(group, arrays))


def _of_blocks(group: Any, arrays: dict[str, Array]) -> Iterator[tuple[str, Tree]]:
    """The format "fixed" keeps the columns of each type as one block, and their names beside it."""
    for key, values in arrays.items():
        if key in ("axis1", "index"):
            yield from _index(values, text_of(group[key], "kind"), text_of(group[key], "name"))
        elif key == "values":
            name = text_of(group, "name").removeprefix(_NONE) or key
            yield name, _typed(values, text_of(group[key], "value_type"))
        elif key.endswith("_items"):
            block = key.removesuffix("items") + "values"
            for i, item in enumerate(values):
                own: Tree = Unread("no array of numbers")
                if block in arrays and arrays[block].ndim == 2:
                    own = _typed(arrays[block][:, i], text_of(group[block], "value_type"))
                yield as_text(item) or str(item), own


def _of_table(group: Any, rows: Array) -> Iterator[tuple[str, Tree]]:
    """The format "table" has a field for each block, and their names in attributes."""
    table = group["table"]
    for field in rows.dtype.names or ():
        if field == "index":
            words = [*_words(group, "info"), "index_name", ""]
            name = words[words.index("index_name") + 1]
            yield from _index(rows[field], text_of(table, "index_kind"), name)
        else:
            columns = rows[field].reshape(len(rows), -1).T
            for name, values in zip(_words(table, f"{field}_kind"), columns, strict=True):
                yield name, _typed(values, text_of(table, f"{field}_dtype"))


def _index(values: Array, kind: str, name: str) -> Iterator[tuple[str, Tree]]:
    """The index, as "index" and also by its name. One of dates or durations is the time."""
    values = _typed(values, kind)
    yield "index", values
    if name := name.removeprefix(_NONE) or "timestamp" * (values.dtype.kind in "mM"):
        yield name, values


def _typed(values: Array, kind: str) -> Array:
    """Dates and durations are saved as integers; in nanoseconds, unless ``kind`` has a unit."""
    if match := re.match(r"(datetime64|timedelta64)(?:\[(\w+))?", kind):
        return values.astype(np.int64).view(f"{match[1]}[{match[2] or 'ns'}]")
    return values


def _words(node: Any, attribute: str) -> list[str]:
    """The texts and numbers in a pickled attribute."""
    steps = pickletools.genops(bytes(node.attrs[attribute]))
    kinds = "UNICODE", "STRING", "INT", "LONG", "FLOAT"
    return [str(value) for step, value, _ in steps if any(kind in step.name for kind in kinds)]
