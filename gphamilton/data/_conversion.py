"""Data in the units that a model works in.

Angles are radians. A rate is in the unit of its position, over the unit of the times. New data for
a model take the units of the data that it was fitted to. All else stays as it was measured.
"""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TypeVar, cast

import numpy as np

from ..errors import warn
from ._arrays import Array
from ._fields import FieldData
from ._matching import matching_order
from ._recordings import (
    KINDS,
    Recording,
    blocks_of,
    changed,
    column_names,
    in_order_of,
    readings_of,
    widths,
)
from ._roles import TIME, coordinate_names, input_names, reading_names
from ._trajectories import Trajectories
from ._units import ANGLE, Unit, seconds_in

_Data = TypeVar("_Data", bound=FieldData | Trajectories | Recording)
_SECOND = "s"


def in_model_units(data: _Data, angles: Sequence[int], like: object = None) -> _Data:
    """``data``, converted column by column, with a note of what was done.

    :param angles: the positions of the coordinates that are angles.
    :param like: data whose units and order of columns it should have, where both are known.
    """
    wanted = getattr(like, "units", {})
    if isinstance(data, Recording):
        ordered = in_order_of(data, like) if isinstance(like, Recording) else data
        return cast(_Data, _recording(ordered, angles, wanted))
    return cast(_Data, _states(_named_like(data, getattr(like, "names", ())), angles, wanted))


def positions_and_velocities(
    given: Trajectories, names: Sequence[str], units: Mapping[str, str]
) -> Array:
    """A table of states (q, v), in the order of these names and in their units. Unlike a momentum,
    a velocity follows the unit of its position."""
    ((rows, states),), d, ours = given, len(names) // 2, coordinate_names(len(names))
    columns = reading_names(ours[:d], (0, 1))
    q, v = np.hsplit(states, 2)

    def recording(labels: Sequence[str], known: Sequence[str]) -> Recording:
        own = dict(zip(columns, known, strict=True))
        return Recording(rows, q, velocities=v, names=labels[:d], units=own)

    like = recording(names, [units.get(name, "") for name in names])
    found = recording(given.names, [given.units.get(name, "") for name in ours])
    return readings_of(in_model_units(found, (), like), (0, 1))


@dataclass
class _Conversion:
    """Collects a factor for each column that changes. ``units`` are kept up to date."""

    units: dict[str, str]
    wanted: Mapping[str, str]
    labels: Mapping[str, str]  # the user's names, for the notes
    factors: dict[str, float] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def convert(self, name: str, rates: Sequence[str] = (), is_angle: bool = False) -> None:
        """A column, and its first and second rates of change, with "" for one that is absent."""
        own, goal = self._unit(name), self._goal(name, is_angle)
        if own and goal:
            self._set(name, own.size / goal.size * goal.seconds / own.seconds, str(goal))
        for order, rate in enumerate(rates, 1):
            if (unit := self._unit(rate)) is not None:
                self._convert_rate(rate, unit, order, goal, is_angle)
            elif rate:  # it is in the units that its position and the times came in
                self.factors[rate] = self.factor(name) / self.factor(TIME) ** order

    def factor(self, name: str) -> float:
        return self.factors.get(name, 1.0)

    def of(self, names: Sequence[str]) -> Array:
        return np.array([self.factor(name) for name in names])

    def _unit(self, name: str) -> Unit | None:
        return Unit.parse(self.units.get(name, ""))

    def _goal(self, name: str, is_angle: bool) -> Unit | None:
        own = self._unit(name)
        wanted = Unit.parse(self.wanted.get(name, ""))
        if own is None:
            return None
        if wanted and (wanted.quantity, len(wanted.per)) == (own.quantity, len(own.per)):
            return wanted
        if wanted:
            warn(
                f"{self.labels.get(name, name)} is in {self.units[name]} here, but in "
                f"{self.wanted[name]} in the other data; it is used as it is"
            )
        return _in_radians(own) if is_angle else own

    def _convert_rate(
        self, name: str, own: Unit, order: int, position: Unit | None, is_angle: bool
    ) -> None:
        goal = _in_radians(own) if is_angle else own
        if position and position.quantity == own.quantity:
            goal = replace(position, per=goal.per)
        inner = position.per if position else ()
        time = self.units.get(TIME, "").lower()
        if len(own.per) == len(inner) + order:  # else its heading names only the base
            usual = _in_radians(own).per[-1]
            goal = replace(goal, per=inner + (time if seconds_in(time) else usual,) * order)
            self._set(name, own.size / goal.size * goal.seconds / own.seconds, str(goal))
        else:
            self._set(name, own.size / goal.size / self.factor(TIME) ** order, str(goal))

    def _set(self, name: str, factor: float, unit: str) -> None:
        if not np.isclose(factor, 1.0, rtol=1e-12, atol=0):
            before, after = (_SPELLED.get(text, text) for text in (self.units[name], unit))
            self.notes.append(f"{self.labels.get(name, name)} converted from {before} to {after}")
            self.factors[name], self.units[name] = factor, unit


_SPELLED = {"deg": "degrees", "°": "degrees", "rad": "radians"}


def _in_radians(unit: Unit) -> Unit:
    """Revolutions a minute are a custom, and do not say that the times are minutes."""
    if unit.quantity != ANGLE:
        return unit
    return Unit("rad", ANGLE, 1.0, tuple(_SECOND if t == "min" else t for t in unit.per))


def _started(
    data: FieldData | Trajectories | Recording,
    columns: Sequence[str],
    labels: Sequence[str],
    wanted: Mapping[str, str],
) -> _Conversion:
    """A conversion with the times converted. ``degrees`` counts among the ``columns``."""
    units = {columns[i]: "deg" for i in data.degrees} | dict(data.units)
    conversion = _Conversion(units, wanted, dict(zip(columns, labels, strict=True)))
    conversion.convert(TIME)
    return conversion


def _named_like(data: FieldData | Trajectories, names: Sequence[str]) -> FieldData | Trajectories:
    order = matching_order(data.names, names, "the coordinates")
    ours = coordinate_names(len(names))
    if order == sorted(order):
        return data
    renamed = {d + ours[old]: d + ours[new] for new, old in enumerate(order) for d in ("", "d")}
    data = replace(
        data,
        names=tuple(data.names[i] for i in order),
        degrees=tuple(map(order.index, data.degrees)),
        units={renamed.get(name, name): unit for name, unit in data.units.items()},
    )
    if isinstance(data, FieldData):
        errors = None if data.field_std is None else data.field_std[:, order]
        return replace(data, Z=data.Z[:, order], X=data.X[:, order], field_std=errors)
    return replace(data, items=tuple((t, states[:, order]) for t, states in data))


def _states(
    data: FieldData | Trajectories, angles: Sequence[int], wanted: Mapping[str, str]
) -> FieldData | Trajectories:
    ours = coordinate_names(len(data.names))
    is_field = isinstance(data, FieldData)
    conversion = _started(data, ours, data.names, wanted)
    d = len(ours) // 2
    for i, name in enumerate(ours):
        # A momentum need not be in the unit of its position, so only its own heading counts.
        is_angle = i in angles or (len(ours) == 2 * d and i - d in angles)
        conversion.convert(name, ["d" + name] if is_field else [], is_angle)
    if not conversion.notes:
        return data
    factors = conversion.of(ours)
    degrees = _left_in_degrees(data, ours, conversion)
    data = replace(
        data, notes=(*data.notes, *conversion.notes), degrees=degrees, units=conversion.units
    )
    if isinstance(data, FieldData):
        by_rate = conversion.of(["d" + name for name in ours])
        errors = None if data.field_std is None else data.field_std * by_rate
        return replace(data, Z=data.Z * factors, X=data.X * by_rate, field_std=errors)
    items = tuple((t * conversion.factor(TIME), states * factors) for t, states in data)
    for array in itertools.chain(*items):
        array.flags.writeable = False
    return replace(data, items=items)


def _recording(data: Recording, angles: Sequence[int], wanted: Mapping[str, str]) -> Recording:
    d, count = widths(data)
    blocks = blocks_of(data)
    orders = range(len(KINDS))
    ours = column_names(data)[: len(KINDS) * d]
    labels = ours[: d * min(blocks)] + reading_names(data.names, orders[min(blocks) :])
    conversion = _started(data, ours, labels, wanted)
    for i in range(d):
        read = [order for order, block in blocks.items() if np.isfinite(block[:, i]).any()]
        names = [ours[order * d + i] if order in read else "" for order in orders]
        lowest = min(read, default=0)
        conversion.convert(names[lowest], names[lowest + 1 :], i in angles)
    for name in input_names(count):
        conversion.convert(name)
    if not conversion.notes:
        return data
    factors = conversion.of(ours).reshape(len(KINDS), d)
    result = changed(
        data,
        t=data.t * conversion.factor(TIME),
        inputs=None if data.inputs is None else data.inputs * conversion.of(input_names(count)),
        units=conversion.units,
        **{KINDS[order]: block * factors[order] for order, block in blocks.items()},
    )
    result.notes += tuple(conversion.notes)
    result.degrees = _left_in_degrees(data, ours, conversion)
    return result


def _left_in_degrees(
    data: FieldData | Trajectories | Recording, columns: Sequence[str], conversion: _Conversion
) -> tuple[int, ...]:
    return tuple(i for i in data.degrees if conversion.factor(columns[i]) == 1)
