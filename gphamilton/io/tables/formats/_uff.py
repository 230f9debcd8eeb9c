"""Time records in the Universal File Format of modal testing, its data set 58, by pyuff."""

import re
import tempfile
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...._support import limits
from ...._support.types import Document
from ....data import TIME, counted
from ....errors import DataError
from .._grid import Grid
from ._channels import Channel, grid_of_parts, side_by_side

_START = re.compile(
    rb"\s*^    -1 *\r?\n {1,5}\d+(b[^\n]*| *\r?)\n(?! *-?[\d.]+\s*\n *-?[\d.]+\s)", re.M
)
_ENDS = b"\n", b"\r", b" " * 74  # of the line that opens or closes a data set
_RECORD = 58
_GENERAL, _TIME_RESPONSE = 0, 1  # types of a function
_UNKNOWN, _TIME = (0, 1), 17  # types of an axis
_ROLES = {8: "q", 11: "v", 12: "a", 9: "u", 13: "u"}  # by the type of the ordinate
_DIRECTIONS = "", "X", "Y", "Z", "RX", "RY", "RZ"

_Run = dict[tuple[object, ...], Document]  # records, by what tells their channels apart


def is_uff(content: bytes) -> bool:
    return _START.match(content[:4096]) is not None


def read_uff(content: bytes, path: object, has_columns: bool) -> Grid:
    """The time records as one table, in which a channel that comes again starts a run. Unless the
    user ``has_columns`` to name them, forces are inputs, and the commonest response is read."""
    sets = _sets(content, path)
    records = [each for each in sets if _is_time_record(each)]
    if not records:
        raise DataError(
            f"{path} is a Universal File with no real record over time (data set 58); it may hold "
            "spectra or frequency responses. Export the time records"
        )
    budget, runs = limits.Budget(path, len(content)), _runs(records)
    firsts: _Run = {}
    for run in runs:
        for key, record in run.items():
            firsts.setdefault(key, record)
    names = dict(zip(firsts, _names(list(firsts.values()), has_columns), strict=True))
    channels = [[_channel(record, names[key], path) for key, record in run.items()] for run in runs]
    units = {TIME: channels[0][0].time_unit}
    for channel in (channel for run in channels for channel in run):
        if units.setdefault(channel.name, channel.unit) != channel.unit:
            raise DataError(f"{path}: {channel.name} has another unit in each run")
    parts = [side_by_side(run, TIME, units[TIME], budget) for run in channels]
    budget.spend(8 * sum(map(len, parts)) * len(units))
    grid = grid_of_parts(parts, units, are_runs=True)
    others = len(sets) - len(records)
    note = f"{counted(others, 'data set')} left out, as no records over time"
    return replace(grid, notes=(note,)) if others else grid


def _runs(records: list[Document]) -> list[_Run]:
    runs: list[_Run] = [{}]
    for record in records:
        key = tuple(record[name] for name in ("rsp_node", "rsp_dir", "ordinate_spec_data_type"))
        key += () if record["rsp_node"] else (record["id1"],)  # with no node, its title tells
        if key in runs[-1]:
            runs.append({})
        runs[-1][key] = record
    return runs


def _sets(content: bytes, path: object) -> list[Document]:
    """The data sets; all but those of type 58 are left unread."""
    limits.check_size(len(content), path, limits.UFF_BYTES)
    if sum(content.count(b"    -1" + end) for end in _ENDS) > 2 * limits.UFF_SETS:
        raise DataError(f"{path} holds more data sets than the limit of {limits.UFF_SETS:,}")
    if not content.rstrip(b" \r\n\x1a").endswith(b"    -1"):
        raise DataError(f"{path} is a Universal File that is cut short")
    try:
        import pyuff
    except ImportError:
        raise DataError(
            f"{path} is a Universal File, which needs pyuff: pip install pyuff, or install "
            "gphamilton with its extra, gphamilton[uff]"
        ) from None
    with tempfile.TemporaryDirectory() as folder:  # pyuff reads only from a path
        (copy := Path(folder, "copy.uff")).write_bytes(content)
        file = pyuff.UFF(str(copy))
        kinds = enumerate(file.get_set_types())
        return [file.read_sets(i) if kind == _RECORD else {"type": kind} for i, kind in kinds]


def _is_time_record(record: Document) -> bool:
    if record["type"] != _RECORD or np.iscomplexobj(record["data"]) or not record["num_pts"]:
        return False
    kind, axis = record["func_type"], record["abscissa_spec_data_type"]
    return (kind == _TIME_RESPONSE and axis in (*_UNKNOWN, _TIME)) or (
        kind == _GENERAL and axis == _TIME
    )


def _names(records: list[Document], has_columns: bool) -> list[str]:
    """Each channel's title; or where those are alike, its node and direction, as in 12+Z."""
    names = [_label(record["id1"]) for record in records]
    if not all(names) or len({TIME, *names}) <= len(names):
        names = [
            f"{each['rsp_node']}{'+-'[each['rsp_dir'] < 0]}{_DIRECTIONS[abs(each['rsp_dir'])]}"
            for each in records
        ]
        names = [name if names.count(name) == 1 else f"{name} {i}" for i, name in enumerate(names)]
    roles = [_ROLES.get(record["ordinate_spec_data_type"], "") for record in records]
    responses = Counter(role for role in roles if role not in ("", "u")).most_common(1)
    if has_columns or not responses:
        return names
    for i, role in enumerate(roles):
        if role in ("u", responses[0][0]):
            names[i] = role + str(roles[: i + 1].count(role)) * (roles.count(role) > 1)
    return names


def _channel(record: Document, name: str, path: object) -> Channel:
    count = record["num_pts"]  # a last line may be filled up with zeros
    if len(record["data"]) < count:
        raise DataError(f"{path}: {name} has {len(record['data'])} of its {count} values")
    time_unit = _label(record["abscissa_axis_units_lab"]) or "s"
    unit = _label(record["ordinate_axis_units_lab"])
    t, values = record["x"][:count], record["data"][:count]
    return Channel(name, unit, t, time_unit, values, 1 + np.arange(count))


def _label(text: str) -> str:
    return "" if text.strip().upper() == "NONE" else text.strip()
