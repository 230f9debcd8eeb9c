"""Named arrays, nested in structs, groups and cell arrays, as the columns of one table."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Union

import numpy as np
import pandas as pd

from ...._support.types import Columns
from ....data import TIME, Array, coordinate_names, counted, rig_role, role_of
from ....errors import DataError
from .._grid import Grid
from .._roles import is_position, matches, parsed, roles_of

_BLOCKS = {"z": "", "states": "", "x": "d", "field": "d"}  # arrays [N, D], and their names' prefix
_RUN = re.compile(r"(run|trial|traj[a-z]*|test|exp[a-z]*|rec[a-z]*|meas[a-z]*|)[ _-]*\d+", re.I)
_MOST_COLUMNS = 20  # of a matrix that is wider than it is long
_WIDEST = 1000  # columns: more are a picture, or a spectrogram


@dataclass(frozen=True)
class Unread:
    """Stands for what is not read, and says what that is."""

    reason: str


class Compressed(Unread):
    """Stands for data under a compression that cannot be undone here."""


@dataclass(frozen=True, eq=False)
class WithUnit:
    values: Array
    unit: str


Tree = Union[Array, WithUnit, Unread, dict[str, "Tree"], list["Tree"]]  # noqa: UP007


@dataclass(frozen=True, eq=False)
class _Leaf:
    """``path`` leads to it within its ``run``, and ``origin`` from the top of the file."""

    path: tuple[str, ...] = ()
    origin: tuple[str, ...] = ()
    run: str | None = None
    values: Array | Unread = Unread("empty")
    unit: str = ""

    def inner(self, name: str) -> "_Leaf":
        return replace(self, path=(*self.path, name), origin=(*self.origin, name))

    def renamed(self, name: str) -> "_Leaf":
        return replace(self, path=self.path[:-1], origin=self.origin[:-1]).inner(name)

    def of_run(self, label: str) -> "_Leaf":
        origin = (*self.origin, label)
        return replace(self, origin=origin, run=".".join(origin) if self.run else label)

    @property
    def size(self) -> int:
        return len(self.values) if isinstance(self.values, np.ndarray) else 0


def upright(array: Array) -> Array:
    """MATLAB has only matrices: this gives single values, vectors, and the long side first."""
    array = array.squeeze()
    return array.T if array.ndim == 2 and array.shape[1] > len(array) else array


def grid_of(tree: dict[str, Tree], columns: Columns | None, path: object) -> Grid:
    """Vectors are columns by their names, and a matrix ``m`` gives ``m1``, ``m2`` and so on. Like
    groups and the items of a list are runs. What has another length than the columns that are
    wanted is left out, and the notes say so."""
    leaves = list(_leaves(tree, _Leaf()))
    lengths = {leaf.size for leaf in leaves if _is_named_vector(leaf)}
    leaves = [column for leaf in leaves for column in _columns(leaf, lengths)]
    columns = parsed(columns)
    chosen = columns if isinstance(columns, Mapping) else {}
    named = {role: str(name) for role, name in chosen.items() if not is_position(name, [])}
    leaves = _of_named_runs(leaves, list(named.values()))
    names = _headings(leaves)
    left = [(leaf, leaf.values.reason) for leaf in leaves if isinstance(leaf.values, Unread)]
    leaves = [leaf for leaf in leaves if isinstance(leaf.values, np.ndarray)]
    _refuse_unread(named, left, leaves, path)
    wanted, runs = _wanted(leaves, names, named, path), {}
    wanted = _without_settings(wanted, leaves, named)
    for run in dict.fromkeys(leaf.run for leaf in leaves if leaf.run) or [""]:
        own = [leaf for leaf in leaves if leaf.run in (run, None)]
        length = _length(own, wanted, names, path)
        runs[run] = {leaf.path: leaf for leaf in own if leaf.size == length}
    used = {leaf for run in runs.values() for leaf in run.values()}
    left += [(leaf, f"has {leaf.size} entries") for leaf in leaves if leaf not in used]
    note = _left_out(left)
    if not used:
        raise DataError(f"{path} has no vector of numbers; {note or 'it is empty'}")
    return replace(_stacked(runs, names), notes=(note,) if note else ())


def _leaves(tree: Tree, at: _Leaf) -> Iterator[_Leaf]:
    if isinstance(tree, WithUnit):
        yield from _leaves(tree.values, replace(at, unit=tree.unit))
    elif isinstance(tree, dict):
        runs = _like_groups(tree)
        for name in _in_order(list(tree), runs):
            item = tree[name]
            if name in runs:
                yield from _leaves(item, at.of_run(name))
            elif isinstance(item, list):
                yield from _items(item, at.inner(name), tree)
            else:
                yield from _leaves(item, at.inner(name))
    elif isinstance(tree, list):
        yield from _items(tree, at, {})
    elif isinstance(tree, np.ndarray) and tree.dtype.names:
        fields: dict[str, Tree] = {name: tree.ravel()[name] for name in tree.dtype.names}
        yield from _leaves(fields, at)
    else:
        yield replace(at, values=tree)


def _in_order(names: list[str], runs: list[str]) -> list[str]:
    """The names, with run2 before run10 if the file merely keeps its runs by the alphabet."""
    if runs != sorted(runs):
        return names
    counted_up = iter(sorted(runs, key=lambda run: re.sub(r"\d+", lambda n: n[0].zfill(30), run)))
    return [next(counted_up) if name in runs else name for name in names]


def _like_groups(tree: dict[str, Tree]) -> list[str]:
    """The members that are runs: they are named so, or each holds the same kind of reading."""
    groups = {name: own for name, item in tree.items() if (own := _fields(item))}
    runs = [name for name in groups if _RUN.fullmatch(name)]
    if len(runs) < 2:
        runs = [name for name, own in groups.items() if {"q", "q1"} & set(map(role_of, own))]
    return runs if len(runs) > 1 else []


def _fields(item: Tree) -> Sequence[str]:
    item = item[0] if isinstance(item, list) and len(item) == 1 else item
    item = item.values if isinstance(item, WithUnit) else item
    if isinstance(item, np.ndarray):
        return item.dtype.names or (["matrix"] if item.ndim == 2 else [])
    return list(item) if isinstance(item, dict) else []


def _items(items: list[Tree], at: _Leaf, siblings: dict[str, Tree]) -> Iterator[_Leaf]:
    """The leaves of a cell array or a struct array, whose items are rows, runs, or else columns."""
    items = [item[0] if isinstance(item, list) and len(item) == 1 else item for item in items]
    records = [item for item in items if isinstance(item, dict)]
    if len(items) < 2:
        yield from _leaves(items[0] if items else Unread("empty"), at)
    elif all(map(_is_single, items)):
        is_mixed = len({np.asarray(item).dtype.kind == "U" for item in items}) > 1
        yield replace(at, values=Unread("both text and numbers") if is_mixed else np.array(items))
    elif len(records) == len(items) and all(_is_single(v) for r in records for v in r.values()):
        yield from _leaves({key: [each[key] for each in records] for key in records[0]}, at)
    else:
        are_runs = _are_runs(items, at.path[-1], siblings)
        for number, item in enumerate(items, 1):
            own = at.of_run(str(number)) if are_runs else at.renamed(f"{at.path[-1]}{number}")
            yield from _leaves(item, own)


def _is_single(item: Tree) -> bool:
    return isinstance(item, np.ndarray) and item.ndim == 0


def _are_runs(items: list[Tree], name: str, siblings: dict[str, Tree]) -> bool:
    if all(fields := [_fields(item) for item in items]):
        # Beside one vector of times, as Simulink saves them, structs are signals.
        has_times = TIME in map(role_of, siblings)
        return not has_times or any(map(rig_role, fields[0]))
    vectors = [item for item in items if isinstance(item, np.ndarray) and item.ndim == 1]
    lists = [other for other in siblings.values() if isinstance(other, list)]
    is_one_of_several = sum(len(other) == len(items) for other in lists) > 1
    return len(vectors) == len(items) and (
        bool(rig_role(name)) or is_one_of_several or len(set(map(len, vectors))) > 1
    )


def _is_named_vector(leaf: _Leaf) -> bool:
    is_vector = isinstance(leaf.values, np.ndarray) and leaf.values.ndim == 1
    return is_vector and bool(leaf.path and role_of(leaf.path[-1]))


def _columns(leaf: _Leaf, lengths: set[int]) -> Iterator[_Leaf]:
    """``lengths`` are those of the vectors that have one of our names."""
    leaf = leaf if leaf.path else replace(leaf, path=("column",))
    array, name = leaf.values, leaf.path[-1]
    if isinstance(array, Unread):
        yield leaf
        return
    if array.ndim == 2:
        rows, width = array.shape
        is_wide = width in lengths or width > max(rows, _MOST_COLUMNS) or (rows == 1 and lengths)
        array = array.T if is_wide and rows not in lengths else array
    if reason := _why_no_columns(array):
        yield replace(leaf, values=Unread(reason))
    elif array.ndim == 1 or (array.shape[1] == 1 and name.lower() not in _BLOCKS):
        yield replace(leaf, values=_plain(array.ravel()))
    else:
        names = [f"{name}{i + 1}" for i in range(array.shape[1])]
        if name.lower() in _BLOCKS:
            names = [_BLOCKS[name.lower()] + own for own in coordinate_names(len(names))]
        for own, column in zip(names, array.T, strict=True):
            yield replace(leaf.renamed(own), values=_plain(column))


def _why_no_columns(array: Array) -> str:
    if array.ndim == 0 or array.size == 0:
        return "a single value" if array.size else "empty"
    if array.ndim > 2 or (array.ndim == 2 and array.shape[1] > _WIDEST):
        return f"has shape {array.shape}"
    return "complex" if array.dtype.kind == "c" else ""


def _plain(vector: Array) -> Array:
    """Logicals as 0 and 1, bytes as text, and numbers in this machine's byte order."""
    if vector.dtype.kind == "S" or (vector.dtype.hasobject and isinstance(vector[0], bytes)):
        return np.char.decode(vector.astype(bytes), errors="replace")
    return vector.astype(float if vector.dtype.kind == "b" else vector.dtype.newbyteorder("="))


def _of_named_runs(leaves: list[_Leaf], named: list[str]) -> list[_Leaf]:
    """A name such as ``run2.angle`` picks its run, and then the others are not read."""
    picked = [leaf for leaf in leaves if leaf.run and _is_named(leaf.origin, named)]
    runs = {leaf.run for leaf in picked}
    if not runs:
        return leaves
    return [
        replace(leaf, path=leaf.origin, run=None)
        if leaf.run is None or leaf.run in runs
        else replace(leaf, values=Unread("of another run"), path=leaf.origin)
        for leaf in leaves
    ]


def _is_named(path: tuple[str, ...], named: Sequence[str]) -> bool:
    return any(matches(name, [], [".".join(path)]) for name in named)


def _headings(leaves: list[_Leaf]) -> dict[tuple[str, ...], str]:
    """The last part of each path, where that tells it from the other columns."""
    paths = dict.fromkeys(leaf.path for leaf in leaves if leaf.size > 0)
    counts = Counter(path[-1] for path in paths)
    return {path: path[-1] if counts[path[-1]] == 1 else ".".join(path) for path in paths}


def _refuse_unread(
    named: Mapping[str, str], left: list[tuple[_Leaf, str]], leaves: list[_Leaf], path: object
) -> None:
    for name in named.values():
        own = [why for leaf, why in left if name == leaf.path[-1] or _is_named(leaf.path, [name])]
        if own and not any(name == leaf.path[-1] for leaf in leaves):
            raise DataError(f"{name} in {path} is no column of numbers ({own[0]})")


def _wanted(
    leaves: list[_Leaf], names: Mapping[tuple[str, ...], str], named: Columns, path: object
) -> dict[tuple[str, ...], str]:
    """The roles of the columns that will be used."""
    paths = list(dict.fromkeys(leaf.path for leaf in leaves))
    if not paths:
        return {}
    roles = roles_of([names[own] for own in paths], [".".join(own) for own in paths], named, path)
    has_momenta = any(role.startswith(("p", "dp")) for role in roles)
    return {
        own: role
        for own, role in zip(paths, roles, strict=True)
        if role and not (has_momenta and role[0] in "uva")
    }


def _without_settings(
    wanted: dict[tuple[str, ...], str], leaves: list[_Leaf], named: Mapping[str, str]
) -> dict[tuple[str, ...], str]:
    """Beside the columns that the user names, an array of another length is no column, even with
    one of our names. But times and inputs are not dropped so lightly."""
    roles = {rig_role(role) or role for role in named}
    lengths = {leaf.size for leaf in leaves if wanted.get(leaf.path) in roles}
    odd = {
        leaf.path
        for leaf in leaves
        if lengths and leaf.size not in lengths and leaf.path in wanted
        if leaf.size <= _MOST_COLUMNS or not re.fullmatch(r"t|u\d*", wanted[leaf.path])
    }
    return {path: role for path, role in wanted.items() if path not in odd}


def _length(
    leaves: list[_Leaf],
    wanted: Mapping[tuple[str, ...], str],
    names: Mapping[tuple[str, ...], str],
    path: object,
) -> int:
    own = [leaf for leaf in leaves if leaf.path in wanted]
    if len(lengths := Counter(leaf.size for leaf in own)) > 1:
        listed = ", ".join(f"{names[leaf.path]} has {leaf.size}" for leaf in own[:20])
        where = next((f" in run {leaf.run}" for leaf in own if leaf.run), "")
        odd = wanted[min(own, key=lambda leaf: (lengths[leaf.size], leaf.size)).path]
        raise DataError(
            f"the arrays in {path} must have one entry a row each, but{where} {listed}; make them "
            f'equal, with NaN for a missing value, or leave one out as in columns={{"{odd}": "_"}} '
            f"(--columns {odd}=_)"
        )
    return max((leaf.size for leaf in own or leaves), default=0)


def _left_out(left: list[tuple[_Leaf, str]]) -> str:
    listed = list(dict.fromkeys(f"{'.'.join(leaf.origin)[:40]}: {why}" for leaf, why in left))
    more = ["…"] if len(listed) > 8 else []
    text = f"{counted(len(left), 'array')} left out ({'; '.join(listed[:8] + more)})"
    return text if left else ""


def _stacked(
    runs: dict[str, dict[tuple[str, ...], _Leaf]], names: Mapping[tuple[str, ...], str]
) -> Grid:
    """The runs one below the other. A column that a run lacks is empty there."""
    leaves = [leaf for run in runs.values() for leaf in run.values()]
    paths = list(dict.fromkeys(leaf.path for leaf in leaves))
    frames = [
        pd.DataFrame({paths.index(own): leaf.values for own, leaf in run.items()})
        for run in runs.values()
    ]
    cells = pd.concat(frames).sort_index(axis=1)
    header, units = [names[own] for own in paths], {leaf.path: leaf.unit for leaf in leaves}
    if odd := next((leaf for leaf in leaves if leaf.unit != units[leaf.path]), None):
        raise DataError(
            f"{names[odd.path]} is in {odd.unit} in one run, and {units[odd.path]} in another"
        )
    starts = np.cumsum([0, *map(len, frames)])[1:-1]
    return Grid(
        header,
        cells.set_axis(cells.index + 1),
        units=[units[own] for own in paths],
        paths=[".".join(own) for own in paths],
        runs=starts,
    )
