"""The posterior of the hyperparameters, by NUTS."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from .._support.parallel import run_tasks
from .._support.progress import progress_bar
from .._support.types import Executor, Seed
from .._tf import deep_copy
from ..data import Array, as_count, as_fraction
from ..errors import warn
from ..gp import EnergyModel
from ..posterior import checked
from ._averaged import HyperparameterPosterior
from ._inference_data import inference_data
from ._integration import Gaussian
from ._target import Target
from .sampling import Chain, ChainResult, load_arviz, run_chain

if TYPE_CHECKING:
    from arviz import InferenceData


def sample_hyperparameters(
    model: EnergyModel,
    *,
    draws: int = 500,
    tune: int = 200,
    chains: int = 4,
    seed: Seed = None,
    executor: Executor | None = None,
    target_accept: float = 0.9,
    log_likelihood: bool = False,
    progress: bool | None = None,
) -> HyperparameterPosterior:
    """Draws the trainable parameters from their posterior. The model is not changed.

    A parameter without a prior gets a weak one, scaled to the data and listed in the result's
    ``priors``. The sampler is preconditioned with the Laplace approximation, so ``tune`` steps
    have only the step size to find. It warns of divergences and of chains that disagree.

    Returns a ``HyperparameterPosterior``, with draws [chains, draws] in the parameters' own units.

    :param target_accept: raise it towards 1 if there are divergences.
    :param log_likelihood: store log p(xₙ | all other data, θ), the terms that ``az.loo`` needs
        when H is integrated out, and for fields the leave-one-out predictions of ``az.plot_ppc``
        and ``az.loo_pit``. For fields of up to 2,000 numbers they are always stored.
    :param executor: runs the chains side by side, with the same result.

    >>> posterior = gh.sample_hyperparameters(model, draws=20, tune=30, chains=1, seed=0)
    >>> posterior.idata.posterior["likelihood.variance"].shape
    (1, 20)
    """
    draws = as_count(draws, "draws")
    tune = as_count(tune, "tune", 0)
    chains = as_count(chains, "chains")
    target_accept = as_fraction(target_accept, "target_accept")
    model = deep_copy(checked(model, EnergyModel))
    if model.fit_result is None:
        model.fit(progress=False)  # shows whether the noise is at its floor, and where the mode is
    target = Target.of(model)
    gaussian = Gaussian.of(target)
    chain = Chain(target, gaussian.mode, gaussian.axes, draws, tune, target_accept)

    own_seed, *seeds = np.random.SeedSequence(np.random.default_rng(seed).integers(2**63)).spawn(
        chains + 1
    )
    results = []
    with progress_bar(progress, "Sampling", chains * (tune + draws), "draws") as bar:
        run = partial(run_chain, chain) if executor else partial(run_chain, chain, tick=bar.update)
        for result in run_tasks(executor, run, seeds):
            results.append(result)
            if executor:
                bar.update(tune + draws)

    space = target.objective.space
    thetas = np.array([[space.theta(x) for x in result.x] for result in results])
    idata = _inference_data(
        model, target, thetas, results, np.random.default_rng(own_seed), log_likelihood
    )
    posterior = HyperparameterPosterior(model, thetas, idata, target.describe(model))
    _warn_of_trouble(idata, np.array([result.x for result in results]))
    return posterior


def _inference_data(
    model: EnergyModel,
    target: Target,
    thetas: Array,
    results: list[ChainResult],
    rng: np.random.Generator,
    pointwise: bool,
) -> "InferenceData":
    space = target.objective.space
    prior = np.tile(space.base, (1, thetas[..., 0].size, 1))
    prior[0][:, space.index] = target.prior_draws(model, prior.shape[1], rng)
    statistics = {k: np.array([r.statistics[k] for r in results]) for k in results[0].statistics}
    idata = inference_data(
        model,
        target,
        thetas,
        prior,
        rng,
        by_label=False,
        pointwise=pointwise,
        sample_stats=statistics,
    )
    idata.sample_stats.attrs |= {
        "gradient_evaluations": sum(result.evaluations for result in results),
        "failed_factorizations": sum(result.failures for result in results),
    }
    idata.prior.attrs["priors"] = "; ".join(f"{k} ({v})" for k, v in target.describe(model).items())
    return idata


def _warn_of_trouble(idata: "InferenceData", x: Array) -> None:
    problems = []
    if divergences := int(idata.sample_stats.diverging.sum()):
        problems.append(
            f"{divergences} of {x[..., 0].size} draws diverged; "
            "raise target_accept or set tighter priors"
        )
    if len(x) > 1 and x.shape[1] >= 100:  # on shorter chains R-hat is mostly chance
        worst = max(load_arviz().rhat(x[..., i]) for i in range(x.shape[-1]))
        if not worst <= 1.05:
            problems.append(f"the chains disagree (R-hat {worst:.2f}); take more draws")
    if problems:
        warn("; ".join(problems))
