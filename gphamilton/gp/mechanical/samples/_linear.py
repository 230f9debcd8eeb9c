"""The best linear model of a rig's samples, by its free runs."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ....data import Array
from ...paths import LinearFits, Series, dead_times, stretches
from ._frame import Frame
from ._inputs import Inputs
from ._samples import Samples

_MOST_MODES, _SPARE_MODES = 20, 4
_MOST_SAMPLES, _STRETCHES, _MOST_CHAINS = 6000, 3, 30
_NEARLY_ALL = 0.1  # an error of free runs
_FOLLOWS = 0.5  # the error of free runs, below which they follow the readings


@dataclass(frozen=True, eq=False)
class LinearRig:
    """The samples and inputs in a ``frame`` in which a step takes a unit of time, and each primary
    reading has a spread of one. The models are fitted when first asked for. Unless the rig
    ``may_hide`` coordinates they only serve as a check, and have few modes beyond the positions."""

    frame: Frame
    samples: Samples
    inputs: Inputs
    may_hide: bool

    @property
    def fits(self) -> LinearFits:
        return self._best[0]

    @property
    def delays(self) -> Array:
        """The steps by which each input is delayed before it reaches the models."""
        return self._best[1]

    @property
    def follows(self) -> bool:
        """False if the inputs and the start leave much open, as under a random force."""
        return self.fits.error < _FOLLOWS

    @property
    def leaves_only_noise(self) -> bool:
        return self.follows and self.fits.is_white

    def converted(self, samples: Samples, frame: Frame) -> Samples:
        """Samples of another frame, in this one."""
        values = frame.readings_outward(samples.values)
        return self.frame.of_samples(replace(samples, t=samples.t * frame.time, values=values))

    def evenly(self, samples: Samples, rows: Array) -> tuple[Array, Series]:
        """For some rows of one chain: even times, and the series as the models take it."""
        return self.inputs.evenly(samples, rows, self.delays)

    @cached_property
    def onsets(self) -> Array:
        """The delays that a regression suggests. A blow at the very start cannot show one."""
        prompt = np.zeros(len(self.frame.inputs), int)
        found = dead_times(whole := self._series(prompt))
        found = (found - 2) * (np.abs(found) > 2)
        later = sum(np.sum(u[np.abs(found).max(initial=0) :] ** 2, axis=0) for _, u in whole)
        return found * np.all(later > sum(np.sum(u**2, axis=0) for _, u in whole) / 2)

    @cached_property
    def _best(self) -> tuple[LinearFits, Array]:
        """The ``onsets`` are kept only if the runs are then better. Under feedback an input follows
        the readings, so one that seems late has to explain nearly all of them."""
        most = _MOST_MODES if self.may_hide else len(self.samples.primary) + _SPARE_MODES
        tried = [0 * self.onsets, self.onsets][: 1 + self.onsets.any()]
        found = [(LinearFits(self._series(delays), most), delays) for delays in tried]
        if self.onsets.min(initial=0) < 0 and found[1][0].error > _NEARLY_ALL:
            return found[0]
        return min(found, key=lambda pair: pair[0].scores.min() / pair[0].samples)

    def _series(self, delays: Array) -> list[Series]:
        """Even series of the samples whose delayed inputs were recorded."""
        some = self.samples.part(np.flatnonzero(self.samples.is_within(delays)))
        if len(some) > _MOST_SAMPLES:
            some = some.part(stretches(len(some), _MOST_SAMPLES, _STRETCHES))
        chains = sorted(some.chains(), key=len, reverse=True)[:_MOST_CHAINS]
        return [self.inputs.evenly(some, rows, delays)[1] for rows in chains]
