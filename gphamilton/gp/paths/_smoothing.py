"""One measured coordinate on its own, with no model of the forces: its derivatives and noise.

The coordinate is taken for a thrice integrated random walk plus noise, which makes its mean a
smoothing spline. The likelihood sets the amount of smoothing.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from ...data import Array
from ...errors import FactorizationError
from ._linked import LinkedFilter, LinkedSmoother
from ._links import Links, chains, stretches

_ORDER = 4  # the state is the value and three derivatives
_WIDE = 1e9  # the variance of a chain's first derivatives, where the two noises add up to one
_BALANCES = np.arange(-33.0, 13.0, 3.0)  # as in ``_Walk``
_MOST_TUNED = 4000  # samples, on which the amount of smoothing is chosen


@dataclass(frozen=True, eq=False)
class SmoothedCoordinate:
    """``derivatives`` [N, 3] are the value, rate and acceleration. ``reliable`` marks the samples
    at which the last is about as well known as anywhere: not at the ends, nor in gaps."""

    derivatives: Array
    reliable: Array
    noise: float  # its variance


def smooth_coordinate(links: Links) -> SmoothedCoordinate:
    """``links.samples`` is [N, 1], with NaN where nothing was measured."""
    step = float(np.median(links.durations))
    links = Links(links.samples, links.first, links.durations / step)
    some = _Walk(links.part(stretches(len(links.samples), _MOST_TUNED)))
    best = min(_BALANCES, key=some.loss)  # there can be several minima
    best = min(best + np.array([-1.0, 0.0, 1.0]), key=some.loss)
    walk = _Walk(links)
    kalman = walk.filter(best)
    scale = some.scale(some.filter(best))
    smoother = LinkedSmoother(kalman, walk.residuals)
    states = walk.guess - smoother.errors[:, :, 0]
    doubt = np.abs(smoother.covariances()[:, 2, 2])
    reliable = kalman.seen[:, 0] & (doubt < 2 * np.median(doubt))
    derivatives = states[:, :3] / step ** np.arange(3)
    return SmoothedCoordinate(derivatives, reliable, scale * special.expit(-best))


class _Walk:
    """``balance`` is the logarithm of the process noise's variance over the sensor's."""

    def __init__(self, links: Links) -> None:
        self._links, values = links, links.samples[:, 0]
        self._seen = np.isfinite(values)
        h = links.durations[:, None, None]
        i, j = np.indices((_ORDER, _ORDER))
        ahead, power = np.maximum(j - i, 0), 2 * _ORDER - 1 - i - j
        self._transitions = (j >= i) * h**ahead / special.factorial(ahead)
        sizes = special.factorial(_ORDER - 1 - i) * special.factorial(_ORDER - 1 - j)
        self._process_noise = h**power / (power * sizes)
        rows = np.arange(len(values))
        self._chains = len(chains(links.first))
        # Noise alone gives fourth differences 70 times its variance, and motion adds to that.
        self._most_noise = np.mean(np.diff(values[self._seen], 4) ** 2) / 70 + 1e-300
        self.guess = np.zeros((len(values), _ORDER))
        self.guess[:, 0] = np.interp(rows, rows[self._seen], values[self._seen])
        self.guess[links.first, 1] = np.diff(self.guess[:, 0])[links.first] / links.durations
        arrived = np.einsum("nab,nb->na", self._transitions, self.guess[links.first])
        self.residuals = self.guess[links.first + 1] - arrived

    def filter(self, balance: float) -> LinkedFilter:
        noise = np.full(self.guess.shape, np.inf)
        noise[self._seen, 0] = special.expit(-balance)
        process_noise = special.expit(balance) * self._process_noise
        wide = np.full(_ORDER, _WIDE)
        return LinkedFilter(self._links, self._transitions, noise, process_noise, wide)

    def scale(self, kalman: LinkedFilter) -> float:
        """The most likely factor on all variances."""
        return float(np.mean(kalman.whiten(self.residuals[:, :, None]) ** 2)) + 1e-300

    def loss(self, balance: float) -> float:
        try:
            kalman = self.filter(balance)
        except FactorizationError:
            return 1e300
        free = kalman.size - (_ORDER - 1) * self._chains
        scale = self.scale(kalman)
        # A sparsely sampled swing is likelier as pure noise, but its differences rule that out.
        excess = max(np.log(scale * special.expit(-balance) / (1.5 * self._most_noise)), 0.0)
        return kalman.log_determinant + max(free, 1) * (np.log(scale) + 100 * excess)
