"""Putting named columns in the order of others."""

from collections.abc import Sequence

from ..errors import warn
from ._roles import rig_role, standard_order
from ._units import split_unit


def matching_order(given: Sequence[object], wanted: Sequence[object], what: str) -> list[int]:
    """For each wanted name its place among those given, whatever their case and unit.

    Columns keep their places unless they have just these names. It warns if some are shared, and
    one of those stands in another place.
    """
    own, theirs = ([_key(name) for name in names] for names in (given, wanted))
    places = list(range(len(own)))
    if len(own) != len(theirs) or len(set(own)) < len(own) or "" in own + theirs:
        return places
    if set(own) == set(theirs):
        return [own.index(name) for name in theirs]
    if any(
        name in theirs and theirs[i] != name and not rig_role(name) for i, name in enumerate(own)
    ):
        warn(
            f"{what} are named {', '.join(map(str, given))}, where {', '.join(map(str, wanted))} "
            "are expected; they are taken in the order given"
        )
    return places


def headings_of(value: object) -> list[str]:
    """The names of a data frame's columns, if they are all text."""
    columns = list(getattr(value, "columns", ()))
    return columns if all(isinstance(name, str) for name in columns) else []


def own_headings(value: object) -> tuple[str, ...]:
    """A data frame's headings, unless they repeat or are our own names for the coordinates."""
    headings = headings_of(value)
    is_own = len(set(headings)) == len(headings) and not standard_order(headings)
    return tuple(headings) if is_own else ()


def numbered_order(headings: Sequence[str]) -> list[int]:
    """The order that sorts ``q2, q1`` or ``u1, u0``. Other headings keep their places."""
    roles = [rig_role(name) for name in headings]
    places = list(range(len(headings)))
    stems = {role.rstrip("0123456789") for role in roles}
    if len(stems) != 1 or stems & set(roles):
        return places
    return sorted(places, key=lambda i: (len(roles[i]), roles[i]))


def _key(name: object) -> str:
    return rig_role(name) or split_unit(str(name))[0].strip().lower()
