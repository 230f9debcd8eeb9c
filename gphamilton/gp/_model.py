"""What every model of the energy shares: its face to GPflow and to the user."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, TypeVar, cast

import gpflow
import numpy as np
import tensorflow as tf

from .._support.deadline import time_limited
from .._support.progress import progress_bar
from .._support.types import Executor, MeanFunction, Seed
from .._tf import call_python, deep_copy, weakly
from ..data import Array, as_choice, as_count, as_positive, coordinate_names
from ..errors import warn
from ..fitting import FitOptions, FitResult, Hyperprior, as_operation
from ..kernels._internal import Typical
from ..posterior import Conditional, Mixture, Predictor, Traits, checked, member
from ..prior import Prior, PriorSpec, Slots, Variable, freeze, variance_of
from ..structures import Structure, is_gradient
from ._engine import Engine, Solver, State
from ._problems import warn_if_shared
from ._summary import Summary, summarize

if TYPE_CHECKING:
    from IPython.lib.pretty import RepresentationPrinter

_Model = TypeVar("_Model", bound="EnergyModel")


class EnergyModel(Predictor, gpflow.models.GPModel, gpflow.models.InternalDataTrainingLossMixin):
    """A subclass builds the ``Solver`` for its data. ``engine_of`` is the way in from outside."""

    def __init__(
        self,
        solver: Solver,
        kernel: gpflow.kernels.Kernel | None,
        mean_function: MeanFunction | None,
        structure: Structure,
        likelihood: gpflow.likelihoods.Gaussian,
    ) -> None:
        kernel = solver.scales.default_kernel() if kernel is None else kernel
        super().__init__(kernel, likelihood, mean_function, num_latent_gps=1)
        self.structure = structure
        self._state = State(solver)

    @property
    def states(self) -> Array:
        return self._state.solver.states

    @property
    def coordinate_names(self) -> tuple[str, ...]:
        return self.data.names

    @property
    def parameter_names(self) -> tuple[str, ...]:
        return self._state.solver.parameter_names

    @property
    def units(self) -> dict[str, str]:
        names = self.coordinate_names
        labels = dict(zip(coordinate_names(len(names)), names, strict=True))
        return {labels.get(name, name): unit for name, unit in self.data.units.items()}

    @property
    def noise_variance(self) -> tf.Tensor:
        """The noise variance in use: ``likelihood.variance``, or the floor where that is higher."""

        owner, shape = weakly(self), self._noise().shape

        def current() -> list[Array]:
            engine = engine_of(owner())
            prior = engine.prior()
            in_use = np.maximum(prior.noise, engine.solver.noise_floor(prior))
            return [in_use[: prior.spec.field_noises].reshape(shape)]

        return call_python(current, [], [shape], self._reads())[0]

    @property
    def noise_floor(self) -> tf.Tensor:
        """The least noise variance: 1e-12 of the prior variance of what is measured."""
        prior = self._engine().prior()
        floor = self._state.solver.noise_floor(prior)[: prior.spec.field_noises]
        return tf.reshape(floor, self._noise().shape)

    @property
    def fit_result(self) -> FitResult | None:
        """The outcome of the last ``fit``; None if the parameters or data have changed since."""
        return self._engine().result

    @tf.autograph.experimental.do_not_convert
    def log_marginal_likelihood(self) -> tf.Tensor:
        """log p(data | parameters), differentiable in the parameters."""
        spec, slots = self._freeze()
        state = weakly(self._state)
        return as_operation(
            lambda theta: state().solver.evidence(Prior(spec, theta)), slots.tensor()
        )

    def maximum_log_likelihood_objective(self) -> tf.Tensor:
        return self.log_marginal_likelihood()

    @tf.autograph.experimental.do_not_convert
    def log_prior_density(self) -> tf.Tensor:
        """The hyperparameters' log prior density, as in GPflow. But priors built from plain floats
        work too."""
        return Hyperprior.present_log_density(self._freeze()[1])

    def fit(
        self,
        *,
        restarts: int = 0,
        maxiter: int = 500,
        seed: Seed = 0,
        progress: bool | None = None,
        start: str = "auto",
        executor: Executor | None = None,
        time_limit: float | None = None,
    ) -> FitResult:
        """Minimises the training loss over the trainable parameters, in place.

        With ``start="auto"`` the search begins at the best of the present values and a few
        scaled to the data, and on many states fits a part of them first; with ``"current"`` it
        begins at the present values. Each of ``restarts`` more searches begins at a random point
        drawn with ``seed``. ``maxiter`` limits each search. ``progress`` shows a bar, by default in
        terminals and notebooks only. An ``executor`` runs the searches side by side, with the same
        result. After ``time_limit`` seconds no new step begins, and the status says so.

        It warns where it can tell cheaply that the result is of no use.
        On an interrupt the model takes the best parameters so far, and the interrupt goes on.
        """
        restarts = as_count(restarts, "restarts", 0)
        maxiter = as_count(maxiter, "maxiter")
        start = as_choice(start, "start", ("auto", "current"))
        warn_if_shared(self, self._freeze()[1])
        seconds = np.inf if time_limit is None else as_positive(time_limit, "time_limit")
        with time_limited(seconds), progress_bar(progress, "Fitting", unit="evaluations") as bar:
            options = FitOptions(restarts, maxiter, seed, start, bar, executor)
            engine = self._engine()
            result = engine.fit(options).result
        for problem in engine.judged():
            warn(problem.text)
        return engine.result or result

    def summary(self) -> Summary:
        """The data, the state of the fit and the parameters; prints as text, displays as HTML."""
        return summarize(self, self._engine())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()

    def _repr_pretty_(self, printer: "RepresentationPrinter", cycle: bool) -> None:
        printer.text(str(self.summary()))

    def __deepcopy__(self, memo: dict[int, Any]) -> "EnergyModel":
        twin = memo[id(self)] = object.__new__(type(self))
        twin.__dict__.update(deep_copy(vars(self), memo))
        return twin

    def _noise(self) -> Variable:
        return variance_of(self.likelihood)

    def _freeze(self) -> tuple[PriorSpec, Slots]:
        parts = self.kernel, self.structure, self.mean_function, self._noise()
        return freeze(len(self.coordinate_names), *parts, getattr(self, "process_variance", None))

    def _typical(self, stretch: float) -> Iterator[Typical]:
        scales = self._state.solver.scales
        return scales.typical(self.kernel, self.structure, self._noise(), stretch)

    def _engine(self) -> Engine:
        spec, slots = self._freeze()
        self._state.rules = spec.covariance.rules
        return Engine(spec, slots, self._typical, self._state)

    def _traits(self) -> Traits:
        names = self.coordinate_names
        if is_gradient(self.structure):
            return Traits(
                names, names, is_landscape=True, numbers=getattr(self.data, "numbers", ())
            )
        return super()._traits()

    def _mixture(self) -> Mixture:
        def posterior() -> Conditional:
            return member(self._engine().posterior(), self._at)

        return Mixture([posterior], np.ones(1), posterior)


def leading(model: Predictor) -> EnergyModel:
    """The model itself, or the best of those that it averages over."""
    return checked(cast(EnergyModel, getattr(model, "best", model)), EnergyModel)


def engine_of(model: EnergyModel) -> Engine:
    """The model's internal interface. Anything but one of our GPflow models is refused."""
    return checked(model, EnergyModel)._engine()


def twin_of(model: _Model) -> _Model:
    """A copy with parameters of its own. It shares the immutable data and posterior."""
    state = engine_of(model).state
    twin = deep_copy(model, {id(state.solver): state.solver})
    engine_of(twin).state.posterior = state.posterior
    return twin
