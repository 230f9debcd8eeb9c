"""The names of coordinates (``q1``, ``p1``) and of their rates (``dq1``, ``dp1``)."""

import re
from collections.abc import Iterable, Sequence

_COORDINATE = re.compile(r"([qpz])([1-9][0-9]*)?")


def coordinate_names(width: int) -> tuple[str, ...]:
    """``q, p``; ``q1, q2, p1, p2``; or ``z1, z2, z3`` where the width is odd."""
    if width == 2:
        return ("q", "p")
    if width % 2:
        return tuple(f"z{i + 1}" for i in range(width))
    return tuple(f"{letter}{i + 1}" for letter in "qp" for i in range(width // 2))


def normalise(name: object) -> str:
    """A column name in the spelling that the rest of this module expects."""
    return str(name).strip().lower()


def is_coordinate(name: str) -> bool:
    return _COORDINATE.fullmatch(name) is not None


def is_rate(name: str) -> bool:
    return name.startswith("d") and is_coordinate(name[1:])


def implied_coordinates(names: Iterable[str]) -> tuple[str, ...]:
    """The complete, ordered set of coordinates that the coordinate names in ``names`` belong to."""
    found = [match for name in names if (match := _COORDINATE.fullmatch(name))]
    if not found:
        return ()
    letters = "z" if all(match[1] == "z" for match in found) else "qp"
    # A stray "q2024" must not imply thousands of columns; one beyond the count shows the gap.
    count = min(max(int(match[2] or 0) for match in found), len(found) + 1)
    if count == 0:
        return tuple(letters)
    return tuple(f"{letter}{i + 1}" for letter in letters for i in range(count))


def standard_order(columns: Sequence[object]) -> list[int] | None:
    """Positions that sort named states or rates into (q1..qd, p1..pd); None for other names."""
    names = [normalise(column) for column in columns]
    if all(is_rate(name) for name in names):
        names = [name[1:] for name in names]
    wanted = implied_coordinates(names)
    if sorted(wanted) != sorted(names):
        return None
    return [names.index(name) for name in wanted]
