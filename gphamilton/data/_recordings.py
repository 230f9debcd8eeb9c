"""Validated recordings of a rig's sensors."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import DataError
from ._arrays import Array, as_array, refuse
from ._matching import headings_of, matching_order, numbered_order
from ._roles import TIME, coordinate_names, counted, input_names, reading_names
from ._times import as_times, date_notes

KINDS = ("positions", "velocities", "accelerations")  # by their order of differentiation


class Recording:
    """What a rig's sensors read at the times ``t`` [n], with the ``inputs`` [n, m] that drove it.

    It has ``positions``, ``velocities`` or ``accelerations``, each [n, d] or None. Where it has
    several, their columns belong to the same coordinates. NaN is a value that was not measured.
    One column may be flat.

    ``names`` labels the d coordinates. Times may be dates or durations. The arrays are copied, and
    read-only. The columns of data frames are matched by name: ``q2, q1`` are put in order, and
    others follow those of the first recording or the model. ``units`` go by our names, as in
    ``{"t": "ms", "q1": "deg", "v1": "rpm", "u": "V"}``. They and the attributes ``notes`` and
    ``degrees`` are as in ``FieldData``.

    >>> gh.Recording(t, q, inputs=u, units={"t": "s", "q": "mm"})
    Recording(300 samples of q, 1 input)
    """

    def __init__(
        self,
        t: ArrayLike,
        positions: ArrayLike | None = None,
        *,
        inputs: ArrayLike | None = None,
        velocities: ArrayLike | None = None,
        accelerations: ArrayLike | None = None,
        names: Sequence[str] | None = None,
        units: Mapping[str, str] | None = None,
    ) -> None:
        self.t = as_times(t, "t")
        (positions, velocities, accelerations), headings = _in_order(
            [positions, velocities, accelerations], names
        )
        (inputs,), input_headings = _in_order([inputs], None)
        # What the user calls the coordinates and the inputs, where that is known.
        self.headings = tuple(headings)
        self.input_headings = tuple(input_headings)
        self.positions = self._columns(positions, "positions")
        self.inputs = self._columns(inputs, "inputs")
        self.velocities = self._columns(velocities, "velocities")
        self.accelerations = self._columns(accelerations, "accelerations")
        self.t.flags.writeable = False
        self.notes: tuple[str, ...] = date_notes(t)
        self.degrees: tuple[int, ...] = ()
        counts = [(KINDS[order], block.shape[1]) for order, block in blocks_of(self).items()]
        if not counts:
            raise DataError("a Recording needs positions, velocities or accelerations")
        first, d = counts[0]
        for kind, count in counts[1:]:
            if count != d:
                raise DataError(
                    f"{kind} has {count} columns but {first} has {d}; fill those that were not "
                    "measured with NaN"
                )
        self.names = coordinate_names(2 * d)[:d] if names is None else tuple(map(str, names))
        if len(self.names) != d or len(set(self.names)) != d:
            raise DataError(f"names must be {d} different labels, got {names!r}")
        self.units = {TIME: "s"} if self.notes else {}
        self.units |= {str(name): str(unit) for name, unit in (units or {}).items() if unit}
        if unknown := self.units.keys() - {TIME, *column_names(self)}:
            raise DataError(
                f"units has {min(unknown)!r}, but the columns are t, "
                f"{', '.join(column_names(self))}"
            )

    def __len__(self) -> int:
        return len(self.t)

    def __getitem__(self, rows: slice | Array) -> "Recording":
        """Some of the samples, such as ``recording[:1000]``."""
        if not isinstance(rows, slice) and np.ndim(rows) != 1:
            raise TypeError("a Recording takes a slice or a list of rows")
        arrays = {KINDS[order]: block[rows] for order, block in blocks_of(self).items()}
        inputs = None if self.inputs is None else self.inputs[rows]
        return changed(self, t=self.t[rows], inputs=inputs, **arrays)

    def __repr__(self) -> str:
        return f"Recording({describe_recordings([self])})"

    def _columns(self, value: ArrayLike | None, name: str) -> Array | None:
        if value is None:
            return None
        array = as_array(value, name)
        array = array[:, None] if array.ndim == 1 else array
        if array.ndim != 2 or len(array) != len(self.t) or not array.size:
            raise DataError(
                f"{name} must have one row for each of the {len(self.t)} times, "
                f"got shape {np.shape(value)}"
            )
        refuse(np.isinf(array), array, name, "use NaN for a value that was not measured")
        array.flags.writeable = False
        return array


RecordingsLike = Recording | Sequence[Recording]


def changed(recording: Recording, **arguments: Any) -> Recording:
    """A copy with some other arguments."""
    own = {name: getattr(recording, name) for name in ("t", *KINDS, "inputs", "names", "units")}
    other = Recording(**own | arguments)
    other.notes, other.degrees = recording.notes, recording.degrees
    other.headings, other.input_headings = recording.headings, recording.input_headings
    return other


def _in_order(blocks: list[Any], names: Sequence[str] | None) -> tuple[list[Any], list[str]]:
    """The blocks with each data frame's columns in one order, and the coordinates' headings."""
    headings = [] if names is None else list(map(str, names))
    ordered = []
    for block in blocks:
        if own := headings_of(block):
            if names is None:
                block = block.iloc[:, numbered_order(own)]
                own = headings_of(block)
            headings = headings or own
            block = block.iloc[:, matching_order(own, headings, "the columns")]
        ordered.append(block)
    return ordered, headings


def column_names(recording: Recording) -> tuple[str, ...]:
    """Ours for all its positions, velocities and accelerations, present or not, and its inputs."""
    d, count = widths(recording)
    return reading_names(coordinate_names(2 * d)[:d], range(len(KINDS))) + input_names(count)


def in_order_of(recording: Recording, like: Recording) -> Recording:
    """The recording with its coordinates and its inputs matched by name to those of another
    recording."""
    d, count = widths(recording)
    ours = column_names(recording)
    if (d, count) != widths(like):
        return recording
    headings, inputs = recording.headings or recording.names, recording.input_headings
    order = matching_order(headings, like.headings or like.names, "the coordinates")
    by_input = matching_order(inputs or ours[3 * d :], like.input_headings, "the inputs")
    places = [kind * d + i for kind in range(len(KINDS)) for i in order]
    places += [len(places) + j for j in by_input]
    if places == sorted(places):
        return recording
    renamed = {ours[old]: ours[new] for new, old in enumerate(places)}
    has_own_names = recording.names != ours[:d]
    result = changed(
        recording,
        inputs=None if recording.inputs is None else recording.inputs[:, by_input],
        names=[recording.names[i] for i in order] if has_own_names else None,
        units={renamed.get(name, name): unit for name, unit in recording.units.items()},
        **{KINDS[kind]: block[:, order] for kind, block in blocks_of(recording).items()},
    )
    result.degrees = tuple(sorted(map(places.index, recording.degrees)))
    result.headings = tuple(headings[i] for i in order)
    result.input_headings = tuple(inputs[j] for j in by_input) if inputs else ()
    return result


def holds_recordings(value: object) -> bool:
    is_list = isinstance(value, tuple | list) and any(isinstance(v, Recording) for v in value)
    return is_list or isinstance(value, Recording)


def as_recordings(value: object) -> tuple[Recording, ...]:
    """One or more recordings of the same rig, with their columns in the order of the first."""
    items = (value,) if isinstance(value, Recording) else value
    if (
        not isinstance(items, tuple | list)
        or not items
        or not all(isinstance(item, Recording) for item in items)
    ):
        raise DataError(
            "recordings must be a list of Recording(t, positions) objects, "
            f"got {type(value).__name__}; for positions with momenta use TrajectoryGP"
        )
    for i, item in enumerate(items):
        if (widths(item), min(blocks_of(item))) != (widths(items[0]), min(blocks_of(items[0]))):
            raise DataError(
                "recording {} has {} {} and {} inputs, but recording 0 has {} {} and {}".format(
                    i, *contents(item), *contents(items[0])
                )
            )
    return tuple(in_order_of(item, items[0]) for item in items)


def blocks_of(recording: Recording) -> dict[int, Array]:
    """The readings that it has, by their order."""
    blocks = enumerate(getattr(recording, kind) for kind in KINDS)
    return {order: block for order, block in blocks if block is not None}


def widths(recording: Recording) -> tuple[int, int]:
    """The numbers of coordinates and of inputs."""
    return len(recording.names), 0 if recording.inputs is None else recording.inputs.shape[1]


def contents(recording: Recording) -> tuple[int, str, int]:
    """A recording's ``widths``, with the lowest kind of reading between them."""
    count, inputs = widths(recording)
    return count, KINDS[min(blocks_of(recording))], inputs


def has_positions(recordings: Sequence[Recording]) -> bool:
    """Whether each coordinate's position was measured at all."""
    readings = np.vstack([readings_of(recording, [0]) for recording in recordings])
    return bool(np.isfinite(readings).any(axis=0).all())


def orders_of(recordings: Sequence[Recording]) -> list[int]:
    """The kinds of reading that a sample has columns for. With positions there is always room for
    velocities, so that it starts with a whole state."""
    orders = {order for recording in recordings for order in blocks_of(recording)}
    return sorted(orders | {1} if 0 in orders else orders)


def readings_of(recording: Recording, orders: Sequence[int]) -> Array:
    """The columns of these orders side by side, with NaN for what was not measured."""
    blocks = blocks_of(recording)
    missing = np.full((len(recording), len(recording.names)), np.nan)
    return np.hstack([blocks.get(order, missing) for order in orders])


def state_names(recording: Recording) -> tuple[str, ...]:
    """The names of a recording's positions and their velocities."""
    return reading_names(recording.names, (0, 1))


def describe_recordings(recordings: Sequence[Recording]) -> str:
    first, *others = sorted({order for each in recordings for order in blocks_of(each)})
    names = ", ".join(reading_names(recordings[0].names, [first]))
    words = [f"{sum(map(len, recordings))} samples of {names}"]
    if first:
        words[0] += f" ({KINDS[first]})"
    if others:
        words[0] += " with " + " and ".join(KINDS[order] for order in others)
    if inputs := widths(recordings[0])[1]:
        words.append(counted(inputs, "input"))
    if len(recordings) > 1:
        words.append(f"in {len(recordings)} recordings")
    return ", ".join(words)
