"""What every model of the energy shares: parameters, fitting, and a cached posterior."""

from collections.abc import Callable, Iterator
from typing import Any

import gpflow
import numpy as np
import tensorflow as tf

from .._progress import progress_bar
from .._template import Slots
from ..data import Array, as_choice, as_count
from ..kernels._scales import Typical
from ..linalg import Spare
from ..optimize import Minimum
from ..structures import Structure
from ._evidence import Evidence, as_operation
from ._fit import STRETCHES, Fit, FitOptions, HeadStart, Hopeless
from ._hyperprior import Hyperprior
from ._left_out import LeftOut
from ._objective import Objective
from ._posterior import Posterior
from ._predictor import Predictor
from ._prior import Form, Prior, freeze
from ._result import FitResult
from ._sites import Kind, Sites
from ._space import Space, is_trainable
from ._start import DataScales
from ._summary import Summary, summarize


class EnergyModel(Predictor, gpflow.models.GPModel, gpflow.models.InternalDataTrainingLossMixin):
    """A subclass says how likely its data are under a prior, and what the posterior is."""

    def __init__(
        self,
        scales: DataScales,
        kernel: gpflow.kernels.Kernel | None,
        mean_function: Any,
        structure: Structure,
        likelihood: gpflow.likelihoods.Gaussian,
    ) -> None:
        kernel = scales.default_kernel() if kernel is None else kernel
        super().__init__(kernel, likelihood, mean_function, num_latent_gps=1)
        self.structure = structure
        self._scales = scales
        self._cache = _Cache()

    def _evidence(self) -> Callable[[Prior], Evidence]:
        """The log marginal likelihood of the present data, as a function that can be pickled."""
        raise NotImplementedError

    def _condition(self, prior: Prior) -> Posterior:
        raise NotImplementedError

    def _noise_floor(self, prior: Prior) -> Array:
        raise NotImplementedError

    def _leave_one_out(self, prior: Prior) -> LeftOut:
        raise NotImplementedError

    def _noise_only_loss(self) -> float | None:
        return None

    def _head_start(self, fit: Fit, starts: list[Array]) -> HeadStart | None:
        return None

    def _data_key(self) -> Any:
        """Something that compares unequal whenever the data have changed."""
        raise NotImplementedError

    @property
    def states(self) -> Array:
        return self.data.Z

    @property
    def coordinate_names(self) -> tuple[str, ...]:
        return self.data.names

    @property
    def noise_variance(self) -> tf.Tensor:
        """The noise variance in use: ``likelihood.variance``, or the floor where that is higher."""

        def current() -> Array:
            prior = self._prior()
            return np.maximum(prior.noise, self._noise_floor(prior))

        return tf.reshape(
            tf.numpy_function(current, [], tf.float64), self.likelihood.variance.shape
        )

    @property
    def noise_floor(self) -> tf.Tensor:
        """The least noise variance: 1e-12 of the prior variance of what is measured."""
        return tf.reshape(self._noise_floor(self._prior()), self.likelihood.variance.shape)

    @property
    def fit_result(self) -> FitResult | None:
        """The outcome of the last ``fit``; None if the parameters or data have changed since."""
        key, result = self._cache.fit
        return result if key == self._key(self._prior()) else None

    def log_marginal_likelihood(self) -> tf.Tensor:
        """log p(data | parameters), differentiable in the parameters."""
        form, slots = self._freeze()
        return as_operation(lambda theta: self._evidence()(Prior(form, theta)), slots.tensor())

    def maximum_log_likelihood_objective(self) -> tf.Tensor:
        return self.log_marginal_likelihood()

    def log_prior_density(self) -> tf.Tensor:
        """As in GPflow, but priors built from plain floats work too."""
        slots = self._freeze()[1]
        return Hyperprior(slots).log_density(slots.tensor())

    def fit(
        self,
        *,
        restarts: int = 0,
        maxiter: int = 500,
        seed: Any = 0,
        progress: bool | None = None,
        start: str = "auto",
        executor: Any = None,
    ) -> FitResult:
        """Minimises the training loss over the trainable parameters, in place.

        With ``start="auto"`` the search begins at the best of the present values and a few
        scaled to the data, and on many states fits a part of them first; with ``"current"`` it
        begins at the present values. Each of ``restarts`` more searches begins at a random point
        drawn with ``seed``. ``maxiter`` limits each search. ``progress`` shows a bar, by default in
        terminals and notebooks only. An ``executor`` runs the searches side by side, with the same
        result.

        On an interrupt the model takes the best parameters so far, and the interrupt goes on.
        """
        restarts, maxiter = as_count(restarts, "restarts", 0), as_count(maxiter, "maxiter")
        start = as_choice(start, "start", ("auto", "current"))
        with progress_bar(progress, "Fitting", unit="evaluations") as bar:
            return self._fit(FitOptions(restarts, maxiter, seed, start, bar, executor))

    def summary(self) -> Summary:
        """The data, the state of the fit and the parameters; prints as text, displays as HTML."""
        return summarize(self, self._freeze()[1])

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self.summary()))

    def _fit(self, options: FitOptions) -> FitResult:
        """Raises ``Hopeless`` once the rival's loss is out of reach."""
        return self._search(self._objective(), options)

    def _search(self, objective: Objective, options: FitOptions) -> FitResult:
        space, slots = objective.space, self._freeze()[1]
        stretches = STRETCHES if options.start == "auto" else ()
        scaled = [space.with_values(slots, self._typical(stretch)) for stretch in stretches]
        fit = Fit(objective, self._noise_only_loss(), options)
        starts = [space.start]
        starts += [x for x in map(space.coordinates, scaled) if not np.allclose(x, starts[0])]
        try:
            minimum = fit.run(starts, self._head_start(fit, starts))
        except (KeyboardInterrupt, Hopeless) as stop:
            if fit.best is not None:
                self._assign(fit.settled(fit.best))
                why = "dropped as hopeless" if isinstance(stop, Hopeless) else "interrupted"
                stopped = Minimum(fit.best, fit.best_loss, False, why, 0)
                self._remember(fit.report(stopped, fit.best_loss))
            raise
        self._assign(fit.settled(minimum.x))
        self._cache.curvature = minimum.curvature
        return self._remember(fit.report(minimum, self._loss()))

    def _loss(self) -> float:
        return float(self.training_loss())

    def _data_description(self) -> str:
        return self.data._description()

    def _freeze(self) -> tuple[Form, Slots]:
        parts = self.kernel, self.structure, self.mean_function, self.likelihood.variance
        return freeze(len(self.coordinate_names), *parts, getattr(self, "process_variance", None))

    def _prior(self) -> Prior:
        form, slots = self._freeze()
        return Prior(form, slots.values())

    def _typical(self, stretch: float = 1.0) -> Iterator[Typical]:
        return self._scales.typical(self, stretch)

    def _objective(self) -> Objective:
        form, slots = self._freeze()
        space = Space(slots, self._typical())
        return Objective(form, self._evidence(), self._noise_floor, space, Hyperprior(slots))

    def _assign(self, theta: Array) -> None:
        for slot in filter(is_trainable, self._freeze()[1].all):
            slot.parameter.assign(theta[slot.place].reshape(slot.shape))

    def _key(self, prior: Prior) -> tuple[Any, ...]:
        # A mean function may read values that are not parameters, such as a notebook's globals.
        known = prior.mean(Sites(Kind.FIELD, self.states[:: 1 + len(self.states) // 1000]))
        return prior.form, prior.theta.tobytes(), known.tobytes(), self._data_key()

    def _remember(self, result: FitResult) -> FitResult:
        self._cache.fit = self._key(self._prior()), result
        return result

    def _posterior(self) -> Posterior:
        """The posterior at the present parameters; factorised again only if anything changed."""
        prior = self._prior()
        if self._cache.posterior[0] != (key := self._key(prior)):
            self._cache.posterior = None, None  # free the old factor first
            self._cache.posterior = key, self._condition(prior)
        return self._cache.posterior[1]

    def _components(self) -> list[Callable[[], Posterior]]:
        return [self._posterior]


class _Cache:
    """Results, each beside the key that it holds for. Copies of a model leave the factor behind."""

    def __init__(self) -> None:
        self.posterior: tuple[Any, Any] = None, None
        self.spare = Spare()
        self.curvature: Array | None = None  # of the last fit, as in ``Minimum``
        self.sums: tuple[Any, Any] = None, None
        self.fit: tuple[Any, FitResult | None] = None, None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"posterior": (None, None)}
