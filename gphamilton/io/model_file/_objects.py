"""Kernels, mean functions, structures, priors and transforms as JSON values.

An object is stored as a name and its constructor's arguments. Loading looks the name up among the
classes registered in the running program, and never imports anything.
"""

import inspect
import math
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import gpflow
import numpy as np
import tensorflow as tf
import tensorflow_probability as tfp

from ... import structures
from ..._support import limits
from ...errors import ModelFileError
from ...gp.mechanical import SeriesKernel
from ...kernels import Shared, Sobolev
from ...kernels._internal import Central, Masses, Molecular, Pairwise, Shear, angle_bond, bond

_Saveable = TypeVar("_Saveable", bound=Callable[..., Any])

_BUILT_IN = {
    "kernels": (
        gpflow.kernels,
        "Constant Cosine Linear Matern32 Matern52 Periodic Polynomial Product RationalQuadratic "
        "SquaredExponential Sum",
    ),
    "functions": (gpflow.functions, "Additive Constant Linear Polynomial Product Zero"),
    "structures": (structures, "Canonical Dissipative Gradient Linear Poisson"),
    "bijectors": (tfp.bijectors, "Chain Exp Identity Scale Shift Sigmoid SoftClip Softplus"),
    "distributions": (
        tfp.distributions,
        "Beta Cauchy Chi Chi2 Exponential Gamma Gumbel HalfCauchy HalfNormal HalfStudentT "
        "Independent InverseGamma InverseGaussian Laplace LogLogistic LogNormal Logistic "
        "LogitNormal MultivariateNormalDiag MultivariateNormalTriL Normal Pareto StudentT "
        "MultivariateNormalDiagPlusLowRankCovariance "
        "TransformedDistribution Triangular TruncatedCauchy TruncatedNormal Uniform Weibull",
    ),
}
_KNOWN: dict[str, Any] = {
    f"{group}.{name}": getattr(module, name)
    for group, (module, names) in _BUILT_IN.items()
    for name in names.split()
} | {
    "kernels.Central": Central,
    "kernels.Masses": Masses,
    "kernels.Molecular": Molecular,
    "kernels.Pairwise": Pairwise,
    "kernels.Shared": Shared,
    "kernels.Shear": Shear,
    "kernels.angle_bond": angle_bond,
    "kernels.bond": bond,
    "kernels.Sobolev": Sobolev,
    "kernels.Series": SeriesKernel,
    "structures.rigid_body": structures._rigid_body_matrix,
}
_NAMES = {known: name for name, known in _KNOWN.items()}

_NOT_MATHEMATICS = {"name", "parameters", "kwargs_split_fn"}  # among TFP's constructor arguments

# The constructor arguments of classes that do not keep them under the same names.
_ARGUMENTS: dict[type, Callable[[Any], dict[str, Any]]] = {
    gpflow.functions.Additive: lambda f: {"first_part": f.add_1, "second_part": f.add_2},
    gpflow.functions.Product: lambda f: {"first_part": f.prod_1, "second_part": f.prod_2},
    gpflow.functions.Polynomial: lambda f: {
        "degree": int(np.sum(f.powers, axis=1).max()),
        "input_dim": f.powers.shape[1],
    },
}


def saveable(target: _Saveable) -> _Saveable:
    """Decorator that lets a model file hold your own class or function, by its name.

    The file holds no code, so the same definition must have run before ``load``. A class must keep
    each constructor argument in an attribute of the same name, or have a ``get_config()`` that
    returns them as a dictionary. Its ``gpflow.Parameter`` attributes are stored automatically.

    >>> @gh.saveable
    ... def known_kinetic_energy(Z):
    ...     return Z[:, 1] ** 2 / 2
    >>> gh.save(gh.HamiltonianGP((Z, X), mean_function=known_kinetic_energy), "model.gph")
    """
    name = getattr(target, "__name__", "")
    if not name.isidentifier():
        raise ModelFileError(f"saveable needs a class or a function with a name, got {target!r}")
    _KNOWN[f"user.{name}"] = target
    _NAMES[target] = f"user.{name}"
    return target


def encode(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic) or tf.is_tensor(value):
        return np.asarray(value)  # first: np.float64 is a float, but TFP reads a float as float32
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, list | tuple):
        return [encode(item) for item in value]
    if isinstance(value, slice):
        return {"slice": encode([value.start, value.stop, value.step])}
    if isinstance(value, Mapping):
        return {"mapping": [encode(item) for item in value.items()]}
    if type(value) in _NAMES:
        arguments = {key: encode(item) for key, item in _arguments(value).items()}
        return {"class": _NAMES[type(value)], "arguments": arguments}
    for known, name in _NAMES.items():
        if known is value:
            return {"function": name}
    name = value.__name__ if inspect.isroutine(value) else type(value).__name__
    raise ModelFileError(
        f"cannot save {name}: a model file holds no code. Define it with a name and decorate it "
        "with @gphamilton.saveable"
    )


def decode(value: Any, depth: int = 0) -> Any:
    match value:
        case list():
            return [decode(item, depth) for item in value]
        case {"slice": bounds}:
            return slice(*decode(bounds, depth))
        case {"mapping": items}:
            return dict(decode(items, depth))
        case {"function": name} if not isinstance(function := _look_up(name), type):
            return function
        case {"class": name, "arguments": arguments} if isinstance(cls := _look_up(name), type):
            if depth > limits.NESTING:
                raise ModelFileError(f"its kernels are nested more than {limits.NESTING} deep")
            arguments = {key: decode(item, depth + 1) for key, item in arguments.items()}
            if cls is gpflow.functions.Polynomial:
                _check_monomials(**arguments)
            return cls(**arguments)
        case dict():
            raise ValueError(f"an entry with the keys {sorted(value)} means nothing")
    return value


def _check_monomials(degree: int, input_dim: int) -> None:
    """GPflow's constructor lists them all."""
    most = limits.MONOMIALS
    if max(degree, input_dim) > most or math.comb(degree + input_dim, degree) > most:
        raise ModelFileError(f"its polynomial mean function has more than {most:,} terms")


def _look_up(name: str) -> Any:
    if name in _KNOWN:
        return _KNOWN[name]
    if name.startswith("user."):
        raise ModelFileError(
            f"the model uses {name.removeprefix('user.')!r}, which is not part of gphamilton; run "
            "its definition, decorated with @gphamilton.saveable, before loading"
        )
    raise ModelFileError(f"the model uses {name!r}, which this version of gphamilton does not know")


def _arguments(value: Any) -> dict[str, Any]:
    if hasattr(value, "get_config"):
        return value.get_config()
    if isinstance(value, tfp.distributions.Distribution | tfp.bijectors.Bijector):
        accepted = inspect.signature(type(value).__init__).parameters.keys() - _NOT_MATHEMATICS
        return {key: item for key, item in value.parameters.items() if key in accepted}
    if type(value) in _ARGUMENTS:
        return _ARGUMENTS[type(value)](value)
    arguments = {}
    for name, declared in inspect.signature(type(value).__init__).parameters.items():
        required = declared.default is declared.empty
        if declared.kind is declared.VAR_KEYWORD and isinstance(value, gpflow.kernels.Kernel):
            arguments["active_dims"] = value.active_dims
        elif name in ("self", "name") or declared.kind in (
            declared.VAR_KEYWORD,
            declared.VAR_POSITIONAL,
        ):
            continue
        elif not hasattr(value, name):
            if required:
                raise ModelFileError(
                    f"cannot save {type(value).__name__}: it has no attribute for its constructor "
                    f"argument {name!r}; add one, or a get_config() method"
                )
        elif required or not isinstance(getattr(value, name), gpflow.Parameter):
            arguments[name] = getattr(value, name)  # parameters are restored afterwards
    return arguments
