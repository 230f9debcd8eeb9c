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


def warn_of_changed_clock(t: Array, lines: Array, where: str) -> None:
    """Of clock times that leap ahead by a whole hour or day, to within their usual step."""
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
