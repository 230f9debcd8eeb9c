"""Clocks that go back to zero, and times that fall."""

from collections.abc import Iterator, Sequence

import numpy as np

from ...data import Array, exact, roundest
from ...errors import DataError, warn

HOUR, DAY = 3600, 86_400
# Counters of so many bits, as they stand or divided into milliseconds or seconds.
_SHORT_COUNTERS, _LONG_COUNTERS = (
    [2.0**bits * scale for bits in group for scale in (1.0, 1e-3, 1e-6)]
    for group in ((16,), (24, 30, 31, 32))
)
DAYS, PLAIN = "days", "plain"  # the time formats for numbers
_DAY_NUMBERS = (32_000, 55_000), (725_000, 750_000), (2_447_000, 2_470_000)  # 1990 to 2050
_EPOCHS = {  # the length of a count in seconds, and the seconds up to 1970
    "seconds since 1970": (1.0, 0.0),
    "milliseconds since 1970": (1e-3, 0.0),
    "microseconds since 1970": (1e-6, 0.0),
    "nanoseconds since 1970": (1e-9, 0.0),
    "ticks of 100 ns since 1601": (1e-7, 11_644_473_600.0),
    "ticks of 100 ns since the year 1": (1e-7, 62_135_596_800.0),
}
_RECENT = 0.94e9, 2.6e9  # seconds since 1970: from 2000 to 2050
_LONGEST_STEP = 60.0  # seconds
_LONGEST_UPTIME = 1e17  # three years of nanoseconds
_SLACK = 3.0  # times the longest other step: the longest across a wrap


def unwrapped(t: Array, periods: Sequence[float] | None) -> tuple[Array, list[float]]:
    """The times of one run, carried on wherever they fall by one of the ``periods`` less a usual
    step; and the period of each such place. With no ``periods`` the times are a counter's."""
    steps, found = np.diff(t), list[float]()
    if not np.any(steps > 0):
        return t, found
    longest, added = _SLACK * steps.max(), np.zeros(len(t))
    for row in np.flatnonzero(steps < 0)[:10_000]:
        candidates = _counters(t, row, longest) if periods is None else periods
        if fitting := [p for p in candidates if 0 < steps[row] + p <= min(longest, p / 10)]:
            added[row + 1] = fitting[0]
            found.append(fitting[0])
    return t + np.cumsum(added), found


def _counters(t: Array, row: int, step: float) -> Iterator[float]:
    yield from (period for period in _LONG_COUNTERS if np.ptp(t) < period)
    # A short one that began at its own start cannot be told from runs of that length.
    if t[0] > t[row + 1] + step:
        yield from (period for period in _SHORT_COUNTERS if np.ptp(t) < period)


def refuse_day_numbers(t: Array, where: str) -> None:
    """Dates as Excel, MATLAB or astronomers count them have steps that are round in seconds."""
    step = np.median(np.diff(t)) if len(t) > 1 else 0.0
    if not (0 < step < 1e-3 and any(low < t[0] < high for low, high in _DAY_NUMBERS)):
        return
    misses = [abs(float(f"{x:.1e}") / x - 1) for x in (step * DAY, step, 1 / step)]
    if misses[0] < min(1e-3, misses[1] / 10, misses[2] / 10):
        raise DataError(
            f"{where}: {exact(t[0])} could be a date counted in days, with rows {step * DAY:.3g} s "
            f'apart, or a plain time, with rows {step:.3g} apart; pass time_format="{DAYS}" or '
            f'"{PLAIN}" (--time-format)'
        )


def from_epoch(counts: Array, where: str) -> tuple[Array | None, str]:
    """For times with no unit that look like a date's: those in seconds from the earliest, if they
    are to be converted; and a note. ``counts`` may be integers, which have more digits."""
    for name, (size, before) in _EPOCHS.items():
        if _RECENT[0] < counts.min() * size - before <= counts.max() * size - before < _RECENT[1]:
            t, note = (counts - counts.min()) / round(1 / size), f"the times look like {name}"
            if size == 1 or np.median(np.abs(np.diff(t, append=t[-1]))) > _LONGEST_STEP:
                return None, f"{note}, and are taken as they stand"
            if counts.min() < _LONGEST_UPTIME:  # it could be a finer clock's since it was started
                warn(
                    f"{where}: {note}, and were converted to seconds. If they are not, give their "
                    f'unit in the heading, or pass time_format="{PLAIN}" (--time-format)'
                )
            return t, f"{note}, and were converted to seconds"
    return None, ""


def warn_of_changed_clock(t: Array, lines: Array, where: str) -> None:
    """Warns of clock times that leap ahead by a whole hour or day, to within their usual step."""
    steps = np.diff(t)
    usual = np.median(steps) if len(steps) > 2 else np.inf
    for leap, name in ((HOUR, "an hour"), (DAY, "a day")):
        if usual < 10 and (is_leap := np.abs(steps - usual - leap) < usual / 2).any():
            warn(
                f"{where}, line {lines[is_leap.argmax() + 1]}: the time leaps by exactly {name}. "
                "That is read as a pause; if the clock was changed instead, pass dt= (--dt)"
            )


def refuse_falls(t: Array, lines: Array, path: object, has_labels: bool) -> None:
    """The message gives each reading of the first fall, with its cure."""
    steps = np.diff(t)
    if not (falls := steps <= 0).any():
        return
    row = int(falls.argmax())
    usual = np.median(steps[~falls]) if (~falls).any() else 0.0
    text = (
        f"{path}, line {lines[row + 1]}: t = {exact(t[row + 1])} does not follow "
        f"t = {exact(t[row])} on line {lines[row]}"
    )
    new = "If a new trajectory starts, add a trajectory column or name one with columns=. "
    new = "" if has_labels else new
    if steps[row] == 0:
        raise DataError(
            f"{text}. {new}If the clock is coarser than the samples, pass their step as dt= (--dt)"
        )
    if -steps[row] < 10 * usual or not usual:
        raise DataError(f"{text}. {new}If the rows are out of order, sort the rows by time")
    fall = usual - steps[row]
    binary = 2.0 ** round(np.log2(fall))
    is_binary = abs(binary - fall) <= min(usual / 2, fall / 100)
    period = f"{binary if is_binary else roundest(fall, usual / 2):.12g}"
    raise DataError(
        f"{text}. {new}If the clock wraps around after {period}, so that this row is at "
        f"{t[row + 1] + float(period):.12g}, pass clock_period={period} (--clock-period {period})"
    )
