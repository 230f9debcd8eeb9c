"""How many modes the data show.

The best linear model says how many to expect. But a nonlinear spring passes for several
linear modes, so a few modes stand if nonlinear terms let their free runs keep up with that model.
From there, or from one mode if no free run follows the readings, modes are added while the evidence
rises. The search with a new mode races the leading one: each changes its form only while it is
behind, and drops out once it cannot catch up.
"""

from collections.abc import Callable
from typing import cast

import numpy as np

from ..._support.deadline import is_late
from ..._support.progress import progress_bar
from ...data import Array
from ...errors import DataError
from .._model import EnergyModel, engine_of
from ._fit import search_of
from ._solver import MechanicalSolver
from .checks import lacking_frequency
from .samples import LinearRig
from .search import FAILURES, SETTINGS, Trust

_BROAD, _TOP = 0.2, 2.4  # a damping ratio, and radians from one sample to the next
_MOST_MODES, _MOST_AHEAD = 12, 3
_MOST_ROUNDS = 12  # of Gauss–Newton steps: only a mode that is not there needs more


def mode_scores(
    build: Callable[[int], EnergyModel], linear: LinearRig, positions: int, progress: bool | None
) -> Array:
    """For one mode, two and so on: minus the nats by which it lost; zero for the winner.

    ``build`` makes a model with that many. All numbers up to that of the measured ``positions``
    are tried.
    """
    shown = linear.fits.count if linear.follows else 1
    with progress_bar(progress, "Counting modes", unit="evaluations") as bar:
        counts = list(range(1, min(shown, SETTINGS.few_modes) + 1))
        for count in counts + [shown] * (counts[-1] < shown == positions):
            leader = _Entrant(build(count), None, bar.update)
            is_linear = count == shown and (count != positions or not linear.follows)
            if is_linear or leader.search.keeps_up():
                break
        else:
            # As many coordinates as positions would be those positions, which have just failed.
            return np.where(np.arange(shown + 1) == shown - (shown != positions), 0.0, -np.inf)
        scores = [*np.full(leader.count - 1, -np.inf), 0.0]
        for count in range(leader.count + 1, _MOST_MODES + 1):
            if is_late() or (count > max(shown, positions) and linear.leaves_only_noise):
                break
            try:
                leader.trust.refine()
                new = _Entrant(build(count), leader.trust.shares, bar.update)
                leader, loser, margin = _race(leader, new)
            except (DataError, *FAILURES):
                break  # the recordings are too short for more, or more cannot be fitted
            scores.append(0.0)
            scores[loser.count - 1] = -max(margin, 1e-9)
            if not (count < positions or leader is new or _lacks_a_mode(leader, count + 1)):
                break
    return np.array(scores)


class _Entrant:
    """The search with one number of modes. ``shares`` are as in ``Trust``."""

    def __init__(
        self, model: EnergyModel, shares: Array | None, on_round: Callable[[], object]
    ) -> None:
        engine = engine_of(model)
        solver = cast(MechanicalSolver, engine.solver)
        parts = solver.prepared, solver.layout(engine.spec), solver.choice
        whole = search_of(engine, *parts, True, lambda _: cast(None, on_round()), _MOST_ROUNDS)
        whole.catalogue = whole.catalogue.briefly()
        self.trust = Trust(whole, shares)
        self.count = solver.prepared.data.d
        self.search = self.trust.search = whole.pilot()

    @property
    def broad_modes(self) -> int:
        """The number of modes, under an unknown force, that are heavily damped, or at the top of
        the band."""
        line = self.search.evidence.line
        if not line.form.excitation:
            return 0
        factors = np.linalg.eigvals(line.usual_transition)
        poles = np.log(factors.astype(complex))
        is_broad = (-poles.real > _BROAD * np.abs(poles)) | (np.abs(poles) > _TOP)
        return int(is_broad.sum() + 1) // 2

    @property
    def score(self) -> float:
        return self.search.score(self.search.best)


def _lacks_a_mode(leader: _Entrant, count: int) -> bool:
    """Whether it is worth trying ``count`` modes, since the leader's random force is not white."""
    evidence = leader.search.evidence
    is_near = count <= leader.count + _MOST_AHEAD
    return is_near and bool(evidence.form.excitation) and lacking_frequency(evidence) is not None


def _cost(fewer: _Entrant, more: _Entrant) -> float:
    """The nats that the further modes must gain. Where the equation misses more than noise, the
    evidence overrates small gains, and a mode has to explain a good part of what is left. So does
    one that may be only the colour of an unknown force."""
    search = fewer.search
    is_misfit = fewer.trust.binding.any() or search.is_misfit
    is_doubtful = is_misfit or more.broad_modes > fewer.broad_modes
    share = SETTINGS.of_a_doubtful_mode * search.evidence.space.kalman.size if is_doubtful else 0.0
    return (SETTINGS.of_a_mode + share) * (more.count - fewer.count)


def _race(fewer: _Entrant, more: _Entrant) -> tuple[_Entrant, _Entrant, float]:
    """The winner, the loser, and the nats between them."""
    while True:
        cost = _cost(fewer, more)
        if more.score - cost > fewer.score:
            if not fewer.search.overtakes(more.score - cost):
                return more, fewer, more.score - cost - fewer.score
        elif not more.search.overtakes(fewer.score + cost):
            return fewer, more, fewer.score + cost - more.score
