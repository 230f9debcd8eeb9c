"""How far the readings are trusted.

Precise readings make the likelihood judge a form by the next few samples. If the equation misses
some fine detail, as of a filter or a faint mode, it then learns that and not the motion. The cure
is a floor under the readings' noise. Such a *tolerance* is a standard deviation for each column of
a sample, or zero.
"""

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...._support.deadline import is_late
from ....data import Array
from ..likelihood import Estimate, Windows, held_out_misses, posterior_of, run_misses
from ..sensors import WhiteError, WhiteForce, Zero
from ..terms import Values
from ._first_guesses import simplest_start
from ._search import Search
from ._settings import SETTINGS
from ._settling import FAILURES, FittedForm, Settler
from ._tuning import with_entries

_PROCESS = WhiteForce.HYPERPARAMETERS[0].name
_NOISE = WhiteError.HYPERPARAMETERS[0].name


def run_with_trust(search: Search, is_new: bool) -> Array:
    """Runs a search, and returns the tolerance that it ends with."""
    trust = Trust(search) if search.catalogue.geometry.is_modal else None
    search.run(is_new)
    tolerance = np.zeros(len(search.settler.data.samples.orders))
    with suppress(*FAILURES):
        while trust and not is_late() and trust.refine(is_final=True):
            search.run(False)
            if trust.take_back_if_worse():
                break
        tolerance = trust.binding if trust else tolerance
        tolerance = np.maximum(tolerance, _loosen(search))
    with suppress(*FAILURES):
        _keep_up(search)  # this only fixes the process noise, so the tolerance stands
    return tolerance


class _Stage(NamedTuple):
    shares: Array
    settler: Settler
    best: FittedForm
    error: float  # of its free runs


def _error(search: Search) -> float:
    return np.inf if search.misses is None else search.misses.error


class Trust:
    """Sensors of vibration mostly have filters. So a search for modes starts under a coarse
    tolerance, which shrinks only as the equation comes to follow the readings.

    It is put on a search that has yet to run, as ``shares`` of the primary readings' spreads.
    """

    def __init__(self, search: Search, shares: Array | None = None) -> None:
        self.search, self._settler, samples = search, search.settler, search.settler.data.samples
        linear, d = search.settler.data.linear, search.settler.data.d
        if shares is None:
            misses = linear.fits.model(min(d, linear.fits.count)).misses
            shares = np.minimum(SETTINGS.first_tolerance, SETTINGS.of_followed * misses)
        self.shares = shares
        self._spreads = np.nanstd(samples.values[:, samples.primary], axis=0)
        search.settler, search.typical = _tolerating(self._settler, search.typical, self._tolerance)
        values = _tolerating(self._settler, search.best.values, self._tolerance)[1]
        search.best = replace(search.best, values=values)
        self._coarse = _Stage(self.shares, search.settler, search.best, np.inf)

    @property
    def binding(self) -> Array:
        """The tolerance, where the noise would else be lower."""
        noise, tolerance = self.search.best.values[_NOISE], self._tolerance
        tolerance[: len(noise)] *= noise < 1.1 * tolerance[: len(noise)] ** 2
        return tolerance

    def refine(self, is_final: bool = False) -> bool:
        """Fits the best form under the tolerance that it has earned. Returns whether that is much
        finer. Under an unknown random force no free run follows the readings, and none is kept.

        If it ``is_final``, one that is only a little finer and still binds is not taken. It would
        narrow the error bars, and the equation would miss as much as before.
        """
        search, before = self.search, self.binding
        if not before.any():
            return False
        earned = 0 * self.shares
        if not search.best.estimate.form.excitation and (misses := search.misses) is not None:
            earned = np.fmin(self.shares, SETTINGS.of_followed * misses.sizes / self._spreads)
        if np.array_equal(earned, self.shares):
            return False
        shares, self.shares = self.shares, earned
        settler = replace(self._settler, data=search.settler.data)
        settler, values = _tolerating(settler, search.best.values, self._tolerance)
        trial, evidence = settler.settle(search.best.estimate, values)
        if evidence is None:
            self.shares = shares
            return False
        self._coarse = _Stage(shares, search.settler, search.best, _error(search))
        search.restart(settler, trial)
        is_much_finer = bool(np.any(self._tolerance < SETTINGS.much_finer * before))
        if is_final and self.binding.any() and not is_much_finer:
            self._take_back()
        return is_much_finer and not (is_final and self.take_back_if_worse())

    def take_back_if_worse(self) -> bool:
        """Returns to the fit before the last ``refine`` if its free runs were clearly better: the
        equation has then begun to learn the detail."""
        is_worse = _error(self.search) > SETTINGS.worse_runs * self._coarse.error
        if is_worse:
            self._take_back()
        return is_worse

    def _take_back(self) -> None:
        self.shares = self._coarse.shares
        self.search.restart(self._coarse.settler, self._coarse.best)

    @property
    def _tolerance(self) -> Array:
        samples, ranges = self._settler.data.samples, self._settler.ranges
        tolerance = np.zeros(len(samples.orders))
        is_free = [(_NOISE, i) in ranges for i in samples.primary]
        tolerance[samples.primary] = self.shares * self._spreads * is_free
        return tolerance


def _loosen(search: Search) -> Array:
    """Trusts the readings less, if free runs contradict the fitted noise and are then clearly
    better on held-out windows."""
    data, ranges = search.settler.data, search.settler.ranges
    chosen = np.zeros(len(data.samples.orders))
    windows = Windows.of(search.evidence.line)
    primary = data.samples.primary
    is_free = all((_NOISE, i) in ranges for i in primary.tolist())
    if not windows.can_hold_out or not is_free or is_late() or not search.is_misfit:
        return chosen
    own = run_misses(posterior_of(search.evidence), windows, 20)
    if (
        SETTINGS.covered[0] <= own.coverage <= SETTINGS.covered[1] or own.error > 1
    ):  # then no run follows at all
        return chosen
    least = SETTINGS.better_runs * held_out_misses(search.evidence, windows).error
    first, winner = search.best, None
    for share in SETTINGS.looser:
        tolerance = 0 * chosen
        tolerance[primary] = np.maximum(share * own.sizes, np.sqrt(first.values[_NOISE][primary]))
        settler, values = _tolerating(search.settler, first.values, tolerance, is_fixed=True)
        trial, evidence = settler.settle(first.estimate, values, 5.0)
        if evidence is not None and (error := held_out_misses(evidence, windows).error) < least:
            least, winner, chosen = error, (settler, trial), tolerance
    if winner is not None:
        search.restart(*winner)
    return chosen


def _keep_up(search: Search) -> None:
    """Where coordinates may be hidden, free runs must not end behind the linear model's.

    If they do, the form is fitted by its free runs, which is to say with white errors and no random
    force. Failing that, so is the linear start itself.
    """
    data, ranges = search.settler.data, search.settler.ranges
    if not (data.linear.may_hide and data.linear.follows) or search.best.estimate.form.excitation:
        return
    count = min(data.d, data.linear.fits.count)
    if is_late() or (lag := search.lag(search.evidence, count)) <= SETTINGS.behind:
        return
    forces = [entry for entry in ranges if entry[0] == _PROCESS]
    stiff = replace(search.settler, ranges={e: r for e, r in ranges.items() if e not in forces})
    values = with_entries(search.best.values, forces, [ranges[entry].lower for entry in forces])
    best = search.best.estimate
    coloured = [source for source in best.form.noise if source.IS_OPTIONAL and source is not Zero]
    start = simplest_start(search.catalogue, search.smoothed, values).estimate

    def fitted(estimate: Estimate) -> tuple[FittedForm, float]:
        trial, evidence = stiff.settle(estimate, values)
        return trial, np.inf if evidence is None else search.lag(evidence, count)

    for estimate in (best.with_form(best.form.changed(removed=coloured)), start):
        if lag <= SETTINGS.behind or is_late():
            break
        trial, own = fitted(estimate)
        if own < lag / SETTINGS.behind**0.5:
            lag = own
            search.restart(stiff, trial)


def _tolerating(
    settler: Settler, values: Values, tolerance: Array, is_fixed: bool = False
) -> tuple[Settler, Values]:
    """A settler and values under a tolerance. With ``is_fixed`` the noise is at the tolerance, and
    else at least that."""
    ranges = dict(settler.ranges)
    entries = [(_NOISE, i) for i in np.flatnonzero(tolerance).tolist()]
    for entry in entries:
        floor = max(tolerance[entry[1]] ** 2, ranges[entry].lower)
        upper = floor if is_fixed else max(floor, ranges[entry].upper)
        ranges[entry] = replace(ranges[entry], lower=floor, upper=upper)
    raised = [max(values[name][i], ranges[name, i].lower) for name, i in entries]
    return replace(settler, ranges=ranges), with_entries(values, entries, raised)
