"""The outer loop of a trajectory fit: tune the parameters, then linearise the flow again."""

import secrets
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..data import Array
from ..errors import FactorizationError
from ._fit import FitOptions
from ._inducing import choose_inducing
from ._path_evidence import PathEvidence
from ._posterior import Posterior
from ._prior import Prior
from ._result import FitResult
from ._shooting import Linearisation, Recording, along_flow, along_splines
from ._sites import Kind, Sites

_MOST_ROUNDS = 40
_STEPS_A_ROUND = 25
_REACH = 3.0  # how far a parameter may move on one linearisation, in coordinates
_SETTLED = 0.1  # nats


@dataclass(frozen=True, eq=False)
class Expansion:
    """The linearisation and the inducing states that the likelihood is computed on."""

    linearisation: Linearisation
    inducing: Array
    token: str = field(default_factory=secrets.token_hex, init=False)  # stands for the contents

    @classmethod
    def first(cls, prior: Prior, recording: Recording, limit: int) -> "Expansion":
        linearisation = along_splines(recording)
        return cls(linearisation, choose_inducing(prior, linearisation.nodes, limit))

    def evidence(self, recording: Recording, prior: Prior) -> PathEvidence:
        return PathEvidence(prior, recording, self.linearisation, self.inducing)

    @classmethod
    def about(
        cls, posterior: Posterior, recording: Recording, states: Array, limit: int | None
    ) -> "Expansion":
        """Along the posterior mean's flow. With a ``limit``, inducing states are chosen afresh."""
        try:
            with np.errstate(all="raise", under="ignore"):
                moved = along_flow(
                    recording, states, lambda Z: posterior.mean(Sites(Kind.FIELD, Z))
                )
        except (FloatingPointError, np.linalg.LinAlgError) as error:
            raise FactorizationError(
                "the learned flow blows up between two samples; they may be too far apart for "
                "this system, or max_gap too long"
            ) from error
        if limit is None:
            return cls(moved, posterior.basis.states)
        return cls(moved, choose_inducing(posterior.prior, moved.nodes, limit))

    def advanced(self, prior: Prior, recording: Recording, limit: int | None) -> "Expansion":
        """One Gauss–Newton step. Fresh inducing states are taken only if they raise the bound:
        two sets that each favour the other's parameters would alternate for ever."""
        evidence = self.evidence(recording, prior)
        moved = self.about(evidence.posterior, recording, evidence.states, limit)
        if limit is None:
            return moved
        kept = Expansion(moved.linearisation, self.inducing)
        return max(moved, kept, key=lambda each: each.evidence(recording, prior).value)

    def converged(self, prior: Prior, recording: Recording) -> "Expansion":
        """Gauss–Newton steps at fixed parameters, until the likelihood stays put."""
        expansion, before = self, np.inf
        for _ in range(_MOST_ROUNDS):
            value = expansion.evidence(recording, prior).value
            if abs(value - before) < _SETTLED:
                return expansion
            expansion, before = expansion.advanced(prior, recording, None), value
        raise FactorizationError(
            "the true states do not settle at these parameters; fit a new model"
        )


def settle(model: Any, tune: Callable[[FitOptions], FitResult], options: FitOptions) -> FitResult:
    """Alternates ``tune``, on a fixed linearisation, with Gauss–Newton steps on the model's."""
    recording, limit = model._recording, model.num_inducing
    steps = min(options.maxiter, _STEPS_A_ROUND)
    options = replace(options, rival=np.inf)  # a loss on a rough linearisation says little
    result = tune(replace(options, maxiter=steps, reach=_REACH))
    tally, settled = [result], False
    chosen_at = np.full(len(model._prior().theta), np.nan)
    options = replace(options, maxiter=steps, reach=_REACH, restarts=0, start="current")
    for _ in range(min(options.maxiter * 2, _MOST_ROUNDS) - 1):
        prior, before = model._prior(), result.loss
        size = prior.form.covariance.size
        stale = not np.allclose(prior.theta[:size], chosen_at[:size], rtol=0.3)
        chosen_at = prior.theta if stale else chosen_at
        model._expansion = model._expansion.advanced(prior, recording, limit if stale else None)
        moved = float(model.training_loss())
        result = tune(options)
        tally.append(result)
        if settled := abs(moved - before) < _SETTLED and moved - result.loss < _SETTLED:
            break
    if settled:
        result = tune(replace(options, reach=np.inf, maxiter=4 * steps))
        tally.append(result)
    else:
        message = f"Not converged: the states and the energy still moved after {len(tally)} rounds."
        result = replace(result, converged=False, message=message, at_bounds=())
    return result._with_effort_of(tally)
