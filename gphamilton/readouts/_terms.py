"""The terms that a formula may use, as SymPy expressions."""

import itertools
import math
from collections.abc import Iterable, Sequence

import numpy as np
import sympy

from ..data import Array, roundest, spread
from ..errors import DataError
from ..posterior import Predictor, traits_of
from ._equilibria import EquilibriumFinder
from ._functions import angles_of, mean_function

_MOST = 1000  # default terms; where degree four has more, the degree is lowered
_LEAST_TURN = 2 * np.pi / 3  # a position that spans this much may be an angle
_ROUNDING = 0.02  # of the data's range

Terms = list[sympy.Expr]


def energy_terms(model: Predictor, symbols: Sequence[sympy.Symbol], centre: Array) -> Terms:
    """The monomials are in the distances from ``centre``."""
    angles, d = angles_of(model), len(symbols) // 2
    wide = np.flatnonzero(np.ptp(model.states, axis=0)[:d] > _LEAST_TURN)
    turning = [symbols[i] for i in angles or wide]
    arguments = turning + [
        a + s * b for a, b in itertools.combinations(turning, 2) for s in (-1, 1)
    ]
    waves = [wave(argument) for argument in arguments for wave in (sympy.cos, sympy.sin)]
    lines = [symbols[i] - sympy.Float(c) if c else symbols[i] for i, c in enumerate(centre)]
    lines = [line for i, line in enumerate(lines) if i not in angles]
    if not traits_of(model).has_mechanics:
        return _monomials(lines, 4) + waves
    lines, squares = lines[:-d], _monomials(symbols[d:], 2)[d:]
    masses = [sympy.Integer(1), *_monomials(lines, 2), *waves]
    return _monomials(lines, 4) + waves + [mass * square for square in squares for mass in masses]


def centres(model: Predictor) -> list[Array]:
    """The origin; and if the data lie to one side of it, a round number at their equilibrium."""
    states = model.states
    found = [np.zeros(model.states.shape[1])]
    is_far = (states.min(axis=0) > 0) | (states.max(axis=0) < 0)
    is_far[list(angles_of(model))] = False
    if traits_of(model).has_mechanics:
        is_far[len(is_far) // 2 :] = False
    if is_far.any():
        rests = EquilibriumFinder(model).all_of(mean_function(model))
        middle = min(
            [rest.state for rest in rests] or [states.mean(axis=0)],
            key=lambda state: np.linalg.norm((state - states.mean(axis=0)) / spread(states)),
        )
        rounded = map(roundest, middle, _ROUNDING * np.ptp(states, axis=0))
        found.append(np.where(is_far, list(rounded), 0.0))
    return found


def friction_arguments(symbols: Sequence[sympy.Symbol], i: int) -> Terms:
    """The velocities that dry or quadratic friction on coordinate ``i`` may act through."""
    return [symbols[i]] + [symbols[i] - other for other in symbols if other != symbols[i]]


def friction_terms(symbols: Sequence[sympy.Symbol], i: int) -> Terms:
    shapes = [(sympy.sign(v), v * sympy.Abs(v), v**3) for v in friction_arguments(symbols, i)]
    return [*symbols, *itertools.chain(*shapes)]


def checked_terms(terms: Iterable[sympy.Expr], symbols: Sequence[sympy.Symbol]) -> Terms:
    """The user's terms, in our own symbols, which are matched by name."""
    given = list(terms) if isinstance(terms, Iterable) and not isinstance(terms, str) else [terms]
    known, found = {symbol.name: symbol for symbol in symbols}, []
    for term in given:
        if not isinstance(term, sympy.Expr):
            raise DataError(
                f"terms must be SymPy expressions, got {term!r}; text is never evaluated, so build "
                "them from sympy.symbols"
            )
        unknown = {str(symbol) for symbol in term.free_symbols} - known.keys()
        if unknown := unknown | set(map(str, term.atoms(sympy.core.function.AppliedUndef))):
            raise DataError(
                f"the term {term} uses {min(unknown)}, but the coordinates are {', '.join(known)}"
            )
        if term.free_symbols:
            found.append(
                term.xreplace({symbol: known[str(symbol)] for symbol in term.free_symbols})
            )
    if not found:
        raise DataError("terms must hold an expression that depends on the state")
    return list(dict.fromkeys(found))


def evaluated(terms: Terms, symbols: Sequence[sympy.Symbol], states: Array) -> Array:
    """The terms' values [N, terms]. No name from the user's file gets into the generated code."""
    plain = sympy.symbols(f"x:{len(symbols)}", real=True)
    renamed = [term.xreplace(dict(zip(symbols, plain, strict=True))) for term in terms]
    with np.errstate(all="ignore"):
        found = sympy.lambdify(plain, renamed, ["scipy", "numpy"])(*states.T)
    columns = np.reshape(
        [np.broadcast_to(column, len(states)) for column in found], (len(terms), len(states))
    ).T
    if (wrong := ~np.isfinite(columns).all(axis=0) | np.iscomplex(columns).any(axis=0)).any():
        raise DataError(
            f"the term {terms[wrong.argmax()]} is not real and finite all over the data"
        )
    return columns.real


def _monomials(symbols: Sequence[sympy.Expr], degree: int) -> Terms:
    while degree > 2 and math.comb(len(symbols) + degree, degree) > _MOST:
        degree -= 1
    powers = (itertools.combinations_with_replacement(symbols, n) for n in range(1, degree + 1))
    return [sympy.Mul(*factors) for factors in itertools.chain(*powers)]
