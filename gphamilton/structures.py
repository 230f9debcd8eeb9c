"""The matrix S in ż = S(z) ∇H(z)."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import gpflow
import numpy as np
import tensorflow as tf
from numpy.typing import ArrayLike

from ._elementwise import scalars
from ._tf import call_python, positive
from .data import Array, as_array, as_choice, as_states
from .errors import DataError

__all__ = ["Canonical", "Dissipative", "Gradient", "Linear", "Poisson", "Structure"]

# The non-zero entries of S by (row, column): numbers, or tensors shaped like a coordinate.
_Entries = dict[tuple[int, int], Any]


class Structure(gpflow.Module):
    """Base of the structures in this module.

    >>> model.structure.matrix(Z).shape
    (40, 2, 2)
    """

    def matrix(self, Z: ArrayLike) -> Array:
        """S at each state, [N, D, D]."""
        states = as_states(Z)
        count, width = states.shape
        self._check(width)
        result = np.zeros((count, width, width))
        for (row, column), entry in self._entries(tf.unstack(states, axis=-1)).items():
            result[:, row, column] = np.asarray(entry)
        return result

    def _entries(self, z: Sequence[tf.Tensor]) -> _Entries:
        raise NotImplementedError

    def _check(self, width: int) -> None:
        """Refuses states of a width that this structure cannot act on."""

    def _prepare(self, states: Array, power: Array) -> None:
        """Checks a model's states, and sets up what depends on them or on ``power``, the mean
        square of each component of the field."""
        self._check(states.shape[1])

    def _typical(self, power: Array) -> Iterator[tuple[gpflow.Parameter, Array]]:
        """Plausible values for the parameters."""
        return iter(())


class Canonical(Structure):
    """S = J, Hamilton's equations: dq/dt = ∂H/∂p and dp/dt = −∂H/∂q.

    >>> gh.structures.Canonical().matrix([[0.0, 0.0]])[0].tolist()
    [[0.0, 1.0], [-1.0, 0.0]]
    """

    def _entries(self, z: Sequence[tf.Tensor]) -> _Entries:
        d = len(z) // 2
        return {(i, d + i): 1.0 for i in range(d)} | {(d + i, i): -1.0 for i in range(d)}

    def _check(self, width: int) -> None:
        if width % 2:
            raise DataError(
                f"states must have an even number of columns (q1..qd, p1..pd), got shape "
                f"[N, {width}]; for other systems pass a Gradient, Linear or Poisson structure"
            )


class Dissipative(Canonical):
    """S = J − R, with R = diag(damping) ≥ 0, so that the energy can only fall.

    :param damping: a parameter that ``fit`` learns. By default there is one entry for each damped
        coordinate, made when the structure joins a model. One number is shared by them all.
    :param on: ``"momenta"``, for friction: dp/dt = −∂H/∂q − R ∂H/∂p. Or ``"diagonal"``, for an
        entry on every coordinate.

    >>> unfitted = gh.HamiltonianGP((Z, X), structure=gh.structures.Dissipative())
    """

    def __init__(self, damping: ArrayLike | None = None, *, on: str = "momenta") -> None:
        super().__init__()
        self.on = as_choice(on, "on", ("momenta", "diagonal"))
        self.damping: Any = None
        if damping is not None:
            values = as_array(damping, "damping")
            if values.ndim > 1 or not np.all(np.isfinite(values) & (values >= 0)):
                raise DataError(f"damping must be finite and not negative, got {damping!r}")
            self.damping = positive(np.maximum(values, 1e-200))

    def get_config(self) -> dict[str, Any]:
        return {"damping": self.damping, "on": self.on}

    def _damped(self, width: int) -> range:
        return range(width // 2 if self.on == "momenta" else 0, width)

    def _entries(self, z: Sequence[tf.Tensor]) -> _Entries:
        damped = self._damped(len(z))
        rates = zip(damped, itertools.cycle(scalars(self.damping)))
        return super()._entries(z) | {(i, i): -rate for i, rate in rates}

    def _check(self, width: int) -> None:
        super()._check(width)
        count = len(self._damped(width))
        if self.damping is None or np.prod(self.damping.shape) not in (1, count):
            given = None if self.damping is None else self.damping.numpy()
            raise DataError(f"damping must be 1 or {count} numbers for these states, got {given}")

    def _prepare(self, states: Array, power: Array) -> None:
        super()._check(states.shape[1])
        if self.damping is None:
            self.damping = positive(self._weak_damping(power))
        super()._prepare(states, power)

    def _typical(self, power: Array) -> Iterator[tuple[gpflow.Parameter, Array]]:
        light = self._weak_damping(power)
        yield self.damping, light if np.prod(self.damping.shape) > 1 else light.mean()

    def _weak_damping(self, power: Array) -> Array:
        """Damping that makes up a few percent of the field."""
        return 0.03 * np.sqrt(power / np.roll(power, len(power) // 2))[self._damped(len(power))]


class Gradient(Structure):
    """S = −I: the state runs downhill on H, in any number of coordinates.

    >>> gh.structures.Gradient().matrix([[0.0]]).tolist()
    [[[-1.0]]]
    """

    def _entries(self, z: Sequence[tf.Tensor]) -> _Entries:
        return {(i, i): -1.0 for i in range(len(z))}


class Linear(Structure):
    """S is a known constant matrix [D, D].

    >>> for_a_mass_of_two = gh.structures.Linear([[0, 0.5], [-0.5, 0]])
    """

    def __init__(self, matrix: ArrayLike) -> None:
        super().__init__()
        self._matrix = S = as_array(matrix, "matrix")
        if S.ndim != 2 or len(S) != S.shape[1] or not np.isfinite(S).all() or not S.any():
            raise DataError(f"matrix must be square, finite and not zero, got {matrix!r}")

    def get_config(self) -> dict[str, Any]:
        return {"matrix": self._matrix}

    def _entries(self, z: Sequence[tf.Tensor]) -> _Entries:
        return {(i, j): float(self._matrix[i, j]) for i, j in np.argwhere(self._matrix).tolist()}

    def _check(self, width: int) -> None:
        if len(self._matrix) != width:
            raise DataError(f"the matrix is {self._matrix.shape}, but states have {width} columns")


class Poisson(Structure):
    """S = B(z), a known matrix that depends on the state, in any number of coordinates.

    ``B`` maps states [N, D] to matrices [N, D, D], or one state [D] to [D, D]. It may be written in
    NumPy; in TensorFlow it is faster. To save the model, decorate it with ``gphamilton.saveable``.
    The data say nothing about the part of H that B annihilates (a function of its Casimirs).

    >>> top = gh.structures.Poisson(lambda m: np.cross(np.eye(3), m))
    >>> top.matrix([[1.0, 2.0, 3.0]]).shape
    (1, 3, 3)
    """

    def __init__(self, B: Callable[[Any], Any]) -> None:
        super().__init__()
        if not callable(B):
            raise DataError(
                f"B must be a function of the state; for a constant use Linear, got {B!r}"
            )
        self.B = B
        self._style: str | None = None  # how B has to be called

    def _entries(self, z: Sequence[tf.Tensor]) -> _Entries:
        width = len(z)
        states = tf.reshape(tf.stack(z, axis=-1), [-1, len(z)])
        matrices = tf.reshape(_STYLES[str(self._style)](self.B, states), [-1, width, width])
        shape = tf.shape(z[0])
        return {(i, j): tf.reshape(matrices[:, i, j], shape) for i, j in np.ndindex(width, width)}

    def matrix(self, Z: ArrayLike) -> Array:
        if self._style is None:
            self._prepare(as_states(Z), np.empty(0))
        return super().matrix(Z)

    def _prepare(self, states: Array, power: Array) -> None:
        width, errors = states.shape[1], []
        probe = np.resize(states, (width + 2, width))  # more rows than columns tells the two apart
        spec = tf.TensorSpec([None, width], tf.float64)
        for style in [self._style] if self._style else _STYLES:
            try:
                call = tf.function(
                    lambda Z, s=style: _STYLES[s](self.B, Z), [spec], autograph=False
                )
                found = np.asarray(
                    call(probe)
                    if style.startswith("tensor")
                    else _STYLES[style](self.B, tf.constant(probe))
                )
            except Exception as error:  # B is the user's, and fails its own way on the wrong input
                errors.append(" ".join(str(error).split())[:200])
                continue
            if found.shape == (len(probe), width, width) and np.isfinite(found).all():
                self._style = style
                return
            errors.append(
                f"it gave shape {found.shape[1:]} a state, or entries that are not finite"
            )
        raise DataError(
            f"B must give a finite {width} × {width} matrix for each state: {errors[-1]}"
        )


def entries_of(structure: Structure, z: Sequence[Any]) -> _Entries:
    """The entries of S that are not zero, at these coordinates."""
    return structure._entries(z)


def applied(structure: Structure, Z: tf.Tensor, gradient: tf.Tensor) -> tf.Tensor:
    """S(Z) gradient, both [..., D]."""
    slopes = tf.unstack(gradient, axis=-1)
    rows = [tf.zeros_like(slope) for slope in slopes]
    for (row, column), entry in entries_of(structure, tf.unstack(Z, axis=-1)).items():
        rows[row] += entry * slopes[column]
    return tf.stack(rows, axis=-1)


def has_momenta(structure: Structure | None) -> bool:
    """Whether the coordinates are positions and their momenta, as in Hamilton's equations."""
    return structure is None or isinstance(structure, Canonical)


def is_gradient(structure: Structure) -> bool:
    """Whether the state only runs downhill, so that H is a landscape: S is constant, symmetric and
    negative definite."""
    if isinstance(structure, Linear):
        S = structure.get_config()["matrix"]
        return np.array_equal(S, S.T) and bool(np.all(np.linalg.eigvalsh(S) < 0))
    return isinstance(structure, Gradient)


def _in_numpy(function: Callable[[Array], Any], Z: tf.Tensor) -> tf.Tensor:
    return call_python(lambda Z: [np.asarray(function(Z), np.float64)], [Z], [None])[0]


_STYLES: dict[str, Callable[[Any, tf.Tensor], tf.Tensor]] = {
    "tensor batch": lambda B, Z: tf.convert_to_tensor(B(Z), tf.float64),
    "array batch": _in_numpy,
    "array state": lambda B, Z: _in_numpy(lambda Z: [B(z) for z in Z], Z),
}


def _rigid_body_matrix(Z: tf.Tensor) -> tf.Tensor:
    """The matrices B(m) with B(m) v = m × v."""
    x, y, z = tf.unstack(Z, axis=-1)
    zero = tf.zeros_like(x)
    return tf.reshape(tf.stack([zero, -z, y, z, zero, -x, -y, x, zero], axis=-1), [-1, 3, 3])
