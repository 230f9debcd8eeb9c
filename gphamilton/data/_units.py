"""Units, as people write them in a table's header."""

import math
import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass

ANGLE, LENGTH, DURATION = "angle", "length", "duration"

_SIZES = {  # in radians, metres and seconds
    ANGLE: {
        "rad rads radian radians": 1.0,
        "mrad": 1e-3,
        "μrad urad": 1e-6,
        "deg degs degree degrees °": math.pi / 180,
        "mdeg": math.pi / 180_000,
        "rev revs revolution revolutions turn turns rot rotations": 2 * math.pi,
    },
    LENGTH: {
        "m metre metres meter meters": 1.0,
        "km": 1e3,
        "cm": 1e-2,
        "mm": 1e-3,
        "μm um micron microns": 1e-6,
        "nm": 1e-9,
        "in inch inches": 0.0254,
        "ft": 0.3048,
    },
    DURATION: {
        "s sec secs second seconds": 1.0,
        "ms msec millis millisecond milliseconds": 1e-3,
        "μs us μsec usec micros microsecond microseconds": 1e-6,
        "ns nanosecond nanoseconds": 1e-9,
        "min mins minute minutes": 60.0,
        "h hr hrs hour hours": 3600.0,
        "day days": 86_400.0,
    },
}
_KNOWN = {
    word: (quantity, size)
    for quantity, sizes in _SIZES.items()
    for words, size in sizes.items()
    for word in words.split()
}
_ABBREVIATIONS = {"rpm": "rev/min", "1/min": "rev/min", "rps": "rev/s", "dps": "deg/s"}
_GRAVITY = 9.80665  # m/s²
_PER_TIME = re.compile(r"(?:\s*/\s*([a-zμ]+)\^?([12])?|[\s*·.]+([a-zμ]+)\^?-([12]))$")
_BRACKETS = str.maketrans("（）［］【】", "()[][]")
_WRITTEN = re.compile(r"\s*(?:\(([^()]+)\)|\[([^\[\]]+)\])\s*$")
# Only these are taken for units where nothing marks them as such.
_PLAIN = re.compile(
    r"(?<=.)[\s_,(\[]+((?:deg(?:s|rees?)?|°|rad|rpm|dps|[cm]m|[mun]s|sec)"
    r"(?:(?:_per_|[_/])s(?:ec)?2?)?)(?:$|[,.)\]])|(°)$",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Unit:
    """A ``base`` such as "mm", divided by each unit of time in ``per``.

    ``size`` is that of the base in SI units. An unknown base, such as "px", is a ``quantity`` of
    its own, of size one.
    """

    base: str
    quantity: str
    size: float
    per: tuple[str, ...] = ()

    @classmethod
    def parse(cls, text: str) -> "Unit | None":
        """The unit that a text names; None for no text."""
        rest = unicodedata.normalize("NFKC", text.replace("º", "°")).lower().strip(" .")
        rest = re.sub(r"_per_| per |_", "/", rest).replace("−", "-").replace("**", "^")
        rest, per = _ABBREVIATIONS.get(rest, rest), list[str]()
        if rest == "g":
            return cls("9.80665 m", LENGTH, _GRAVITY, ("s", "s"))
        while (match := _PER_TIME.search(rest)) and seconds_in(time := match[1] or match[3]):
            rest = rest[: match.start()]
            per = [time] * int(match[2] or match[4] or 1) + per
        return cls(rest, *_KNOWN.get(rest, (rest, 1.0)), tuple(per)) if rest else None

    @property
    def seconds(self) -> float:
        """The product of the units of time that it is divided by."""
        return math.prod(_KNOWN[time][1] for time in self.per)

    def __str__(self) -> str:
        if len(self.per) == 2 and self.per[0] == self.per[1]:
            return f"{self.base}/{self.per[0]}²"
        return "/".join([self.base, *self.per])


def seconds_in(text: str) -> float | None:
    """The length of a unit of time; None for any other text."""
    quantity, size = _KNOWN.get(unicodedata.normalize("NFKC", text).lower(), ("", 0.0))
    return size if quantity == DURATION else None


def bare_unit(cell: str) -> str:
    """The unit in a cell of its own, without brackets. A dash stands for none."""
    return cell.translate(_BRACKETS).strip("()[] -")


def split_unit(heading: str) -> tuple[str, str]:
    """The name and the unit in ``q (rad)``, ``q [rad]``, ``q / rad``, ``q in rad`` or ``q_rad``."""
    heading = heading[:200].translate(_BRACKETS)
    if match := _WRITTEN.search(heading):
        unit = (match[1] or match[2]).strip()
        if match.start() and not unit.isdecimal() and unit != "t" and len(unit) <= 16:
            return heading[: match.start()], unit
    if match := re.search(r"(?<=.)(?:\s+in\s+|\s*/\s*)(\S+)$", heading):
        parsed = Unit.parse(match[1])
        if parsed and parsed.quantity in _SIZES:
            return heading[: match.start()], match[1]
    if match := _PLAIN.search(heading):
        return heading[: match.start()], match[1] or match[2]
    return heading, ""


def with_unit(name: str, units: Mapping[str, str]) -> str:
    """Such as ``q (rad)``. A name that has a unit in it gets the present one in its place."""
    return f"{split_unit(name)[0]} ({units[name]})" if units.get(name) else name


def frequency_unit(units: Mapping[str, str]) -> str:
    """The unit of cycles over the unit of ``"t"``; empty if there is none."""
    time = units.get("t", "")
    return {1.0: "Hz", 1e-3: "kHz", 1e-6: "MHz"}.get(seconds_in(time) or 0, time and f"1/{time}")


def per_time(unit: str, time: str) -> str:
    """The unit of a rate; empty unless both are known."""
    parsed = Unit.parse(unit)
    if parsed is None or not time:
        return ""
    if parsed.per and seconds_in(time):
        return str(Unit(parsed.base, parsed.quantity, parsed.size, (*parsed.per, time.lower())))
    return f"{unit}/{time}"
