"""The names of coordinates (``q1``, ``p1``), of their rates (``dq1``), and people's spellings."""

import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence

TIME, TRAJECTORY, ENERGY = "t", "trajectory", "energy"

_COORDINATE = re.compile(r"([qpz])(0|[1-9][0-9]{0,3})?")
_RIG_SIGNAL = re.compile(r"[uva](0|[1-9][0-9]{0,3})?")
_UNIT = re.compile(r"\s*(\[[^\]]*\]|\(.*\)|\s+in\s+\S+|\s*/(?!\s*dt\b).*)$")
_ERROR = re.compile(r"[ _.](std|sigma|err|error)$|^(std|sigma)[ _]", re.IGNORECASE)
_RATES = [
    re.compile(pattern.replace("Q", "(?P<letter>[qpz])").replace("N", "(?P<number>[0-9]*)"))
    for pattern in ("dQN/?dt", "d/dtQN", "dotQN", "QN(?:dot|')", "Q(?:dot|')N")
]
_ALIASES = {"time": TIME, "times": TIME} | dict.fromkeys(
    [stem + end for stem in ("trajectory", "traj", "trial", "run", "orbit") for end in ("", "id")],
    TRAJECTORY,
)


def coordinate_names(width: int) -> tuple[str, ...]:
    """``q, p``; ``q1, q2, p1, p2``; or ``z1, z2, z3`` where the width is odd."""
    if width == 2:
        return ("q", "p")
    if width % 2:
        return tuple(f"z{i + 1}" for i in range(width))
    return tuple(f"{letter}{i + 1}" for letter in "qp" for i in range(width // 2))


def reading_names(names: Sequence[str], orders: Sequence[int]) -> tuple[str, ...]:
    """Such as ``q1, q2, v1, v2``. A label of the user's own goes to the lowest order, and gets a
    prime for each above that."""
    ours = coordinate_names(2 * len(names))
    return tuple(
        "qva"[order] + own[1:] if name == own else name + "'" * (order - orders[0])
        for order in orders
        for name, own in zip(names, ours, strict=False)
    )


def input_names(count: int) -> tuple[str, ...]:
    """``u``, or ``u1, u2``."""
    return ("u",) if count == 1 else tuple(f"u{j + 1}" for j in range(count))


def role_of(name: object) -> str:
    """What a column of this name holds, in our spelling; empty if the name means nothing to us."""
    for bare in _spellings(name):
        if bare in (TIME, TRAJECTORY) or is_coordinate(bare) or is_rate(bare):
            return bare
    return ""


def rig_role(name: object) -> str:
    """``role_of``, or else a velocity, an acceleration or an input, which count only with no p."""
    return role_of(name) or next(filter(_RIG_SIGNAL.fullmatch, _spellings(name)), "")


def extra_role(name: object) -> str:
    """A column's role in a table of fields: ``energy``, or a known error such as ``dq1_std``; else
    empty."""
    text = _UNIT.sub("", str(name)[:200].strip(' \t"#%'))
    measured = _ERROR.sub("", text)
    if measured in ("E", "H") or measured.lower() in (ENERGY, "energies"):
        return ENERGY + "_std" * (measured != text)
    return f"{role}_std" if measured != text and is_rate(role := role_of(measured)) else ""


def _spellings(name: object) -> Iterator[str]:
    """The name in our spelling, first with what may be its unit and then without."""
    text = unicodedata.normalize("NFKD", str(name)[:200]).replace("\u0307", "dot").lower()
    text = re.sub(r"[\[(]([0-9]+)[\])]", r"\1", text.strip(' \t"#%'))  # q[1], q(1)
    text = re.sub(r"\(([qpz]_?[0-9]*)\)", r"\1", text)  # d(q)/dt
    for candidate in (text, _UNIT.sub("", text)):
        bare = re.sub(r"[\s_.${}\\-]", "", candidate)
        for pattern in _RATES:
            if match := pattern.fullmatch(bare):
                bare = f"d{match['letter']}{match['number']}"
        yield _ALIASES.get(bare, bare)


def counted_from_one(roles: Sequence[str]) -> list[str]:
    """The roles with ``q0, q1`` renumbered as ``q1, q2``, if the numbering starts at zero."""
    if not ({"q0", "p0"} <= set(roles) or "z0" in roles) or {"q", "p"} & set(roles):
        return list(roles)
    return [re.sub(r"[0-9]+", lambda number: str(int(number[0]) + 1), name) for name in roles]


def is_coordinate(name: str) -> bool:
    return _COORDINATE.fullmatch(name) is not None


def is_rate(name: str) -> bool:
    return name.startswith("d") and is_coordinate(name[1:])


def implied_coordinates(roles: Iterable[str]) -> tuple[str, ...]:
    """The complete, ordered set of coordinates that those among ``roles`` belong to."""
    found = [match for name in roles if (match := _COORDINATE.fullmatch(name))]
    letters = "z" if all(match[1] == "z" for match in found) else "qp"
    found = [match for match in found if match[1] in letters and match[2] != "0"]
    if not found:
        return ()
    # A stray "q2024" must not imply thousands of columns; one beyond the count shows the gap.
    count = min(max(int(match[2] or 0) for match in found), len(found) + 1)
    if count == 0:
        return tuple(letters)
    return tuple(f"{letter}{i + 1}" for letter in letters for i in range(count))


def standard_order(columns: Sequence[object]) -> list[int] | None:
    """Positions that sort named states or rates into (q1..qd, p1..pd); None for other names."""
    names = [role_of(column) for column in columns]
    if all(is_rate(name) for name in names):
        names = [name[1:] for name in names]
    names = counted_from_one(names)
    wanted = implied_coordinates(names)
    if sorted(wanted) != sorted(names):
        return None
    return [names.index(name) for name in wanted]


def counted(count: int, noun: str, plural: str = "") -> str:
    return f"{count} {noun if count == 1 else plural or noun + 's'}"


def percent(share: float) -> str:
    """A share in per cent, with two digits, or as a whole number."""
    return f"{100 * share:.2g}%" if share < 0.1 else f"{share:.0%}"
