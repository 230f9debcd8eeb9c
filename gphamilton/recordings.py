"""Validated recordings of a rig's sensors."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from ._names import coordinate_names, counted
from ._times import as_times, date_notes
from .data import Array, as_array, refuse
from .errors import DataError

__all__ = ["Recording"]

KINDS = ("positions", "velocities", "accelerations")  # by their order of differentiation


class Recording:
    """What a rig's sensors read at the times ``t`` [n], with the ``inputs`` [n, m] that drove it.

    It has ``positions``, ``velocities`` or ``accelerations``, each [n, d] or None. Where it has
    several, their columns belong to the same coordinates. NaN is a value that was not measured.
    One column may be flat.

    ``names`` labels the d coordinates. Times may be dates or durations. The arrays are copied, and
    read-only. The attributes ``notes`` and ``degrees`` are as in ``FieldData``.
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
    ) -> None:
        self.t = as_times(t, "t")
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

    def __len__(self) -> int:
        return len(self.t)

    def __getitem__(self, rows: slice | Array) -> "Recording":
        """Some of the samples, such as ``recording[:1000]``."""
        if not isinstance(rows, slice) and np.ndim(rows) != 1:
            raise TypeError("a Recording takes a slice or a list of rows")
        arrays = {KINDS[order]: block[rows] for order, block in blocks_of(self).items()}
        inputs = None if self.inputs is None else self.inputs[rows]
        part = Recording(self.t[rows], inputs=inputs, names=self.names, **arrays)
        part.notes, part.degrees = self.notes, self.degrees
        return part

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


def holds_recordings(value: object) -> bool:
    is_list = isinstance(value, tuple | list) and any(isinstance(v, Recording) for v in value)
    return is_list or isinstance(value, Recording)


def as_recordings(value: object) -> tuple[Recording, ...]:
    """One or more recordings of the same rig."""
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
    return tuple(items)


def blocks_of(recording: Recording) -> dict[int, Array]:
    """The readings that it has, by their order."""
    blocks = enumerate(getattr(recording, kind) for kind in KINDS)
    return {order: block for order, block in blocks if block is not None}


def widths(recording: Recording) -> tuple[int, int]:
    """The numbers of coordinates and of inputs."""
    return len(recording.names), 0 if recording.inputs is None else recording.inputs.shape[1]


def contents(recording: Recording) -> tuple[int, str, int]:
    """Its ``widths``, with the lowest kind of reading between them."""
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
    blocks, missing = blocks_of(recording), np.full((len(recording), len(recording.names)), np.nan)
    return np.hstack([blocks.get(order, missing) for order in orders])


def reading_names(names: Sequence[str], orders: Sequence[int]) -> tuple[str, ...]:
    """Such as ``q1, q2, v1, v2``. A label of the user's own goes to the lowest order, and gets a
    prime for each above that."""
    ours = coordinate_names(2 * len(names))
    return tuple(
        "qva"[order] + own[1:] if name == own else name + "'" * (order - orders[0])
        for order in orders
        for name, own in zip(names, ours, strict=False)
    )


def state_names(recording: Recording) -> tuple[str, ...]:
    """Those of its positions and their velocities."""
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
