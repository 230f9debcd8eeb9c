"""A short formula for the learned energy, with errors."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from html import escape
from typing import Any

import numpy as np
import pandas as pd
import sympy

from .._support.html import verbatim
from ..data import Array, sample_rows
from ..dynamics import friction_root
from ..errors import warn
from ..posterior import MOST_SETTINGS, Predictor, mixture_of, single, traits_of
from ..studies import thinned
from ._functions import derivatives, mean_function, nudges
from ._regression import Sparse, sparse_fit
from ._terms import (
    Terms,
    centres,
    checked_terms,
    energy_terms,
    evaluated,
    friction_arguments,
    friction_terms,
)

_STATES = 200  # of the data, and at least as many again between them
_TOLERATED = 0.02  # of the field: a formula that surely leaves more than this is withheld
_BEYOND_CHANCE = 3.0  # standard deviations
_SLOW = 0.1  # of a velocity's spread: below it, dry friction is no step in the model
_COLUMNS = ["part", "term", "coefficient", "std_error"]


@dataclass(frozen=True, eq=False)
class Formula:
    """``table`` has a row for each ``term``, with its ``coefficient`` and ``std_error``.

    ``expression`` is H in SymPy, up to a constant, in symbols with the coordinates' names.
    ``unexplained`` is the share of the field that it leaves: the relative RMS error of ∇H over the
    data. Where the terms are not ``sufficient``, ``expression`` is None and has no rows.

    For a rig, a row's ``part`` is "V", "M" for the kinetic energy, or "F1" and so on. There are
    also the ``potential``, the ``mass`` matrix, and the ``friction`` on each coordinate; one for
    which the terms do not suffice is None.

    >>> gh.formula(model).sufficient
    True
    """

    table: pd.DataFrame
    expression: sympy.Expr | None
    unexplained: float
    potential: sympy.Expr | None = None
    mass: sympy.Matrix | None = None
    friction: tuple[sympy.Expr | None, ...] = ()

    @property
    def sufficient(self) -> bool:
        return self.expression is not None

    def __repr__(self) -> str:
        table = [self._shown().to_string(index=False)] if len(self.table) else []
        return "\n".join([*self._lines(), *table])

    def _repr_html_(self) -> str:
        lines = "".join(f"<p>{escape(line)}</p>" for line in self._lines())
        return verbatim(lines + (self._shown().to_html(index=False) if len(self.table) else ""))

    def _shown(self) -> pd.DataFrame:
        formats = {"term": str, "coefficient": "{:.5g}".format, "std_error": "{:.2g}".format}
        return self.table.assign(**{name: self.table[name].map(f) for name, f in formats.items()})

    def _lines(self) -> list[str]:
        if self.expression is None:
            lines = [f"{_verdict(self.unexplained).capitalize()}."]
        else:
            left = f"It leaves {self.unexplained:.2%} of the field"
            if self.unexplained > _TOLERATED:
                left += "; the data do not fix the energy more closely than that"
            lines = [f"H = {sympy.sstr(_short(self.expression), full_prec=False)}", left + "."]
        for i, force in enumerate(self.friction):
            lines.append(
                f"F{i + 1}: the terms do not suffice."
                if force is None
                else f"F{i + 1} = {force.evalf(4)}"
            )
        return lines


def formula(model: Predictor, terms: Iterable[sympy.Expr] | None = None) -> Formula:
    """The few terms that the posterior supports, with their coefficients and standard errors.

    It warns, and gives no expression, if the best choice surely leaves over 2% of the field.

    Returns a ``Formula``, whose coefficients are in the data's units.

    :param terms: SymPy expressions for H, in symbols named as ``model.coordinate_names``. By
        default: monomials to degree four, and the sines and cosines of angles, their sums and
        differences. Where the data lie to one side of zero, monomials about their equilibrium
        are tried too. For a rig these make up V, and with degree two each entry of M.

    >>> sorted(map(str, gh.formula(result).table.term))
    ['cos(q)', 'p**2']
    """
    found = formula_of(model, terms)
    if not found.sufficient:
        warn(_verdict(found.unexplained))
    return found


def formula_of(model: Predictor, terms: Iterable[sympy.Expr] | None = None) -> Formula:
    """The ``formula``, with no warning."""
    model = thinned(model, MOST_SETTINGS)
    data = single(model).states
    symbols = [sympy.Symbol(name) for name in model.coordinate_names]
    if terms is None:
        choices = [energy_terms(model, symbols, centre) for centre in centres(model)]
    else:
        choices = [checked_terms(terms, symbols)]
    some = data[sample_rows(len(data), _STATES)]
    rng = np.random.default_rng(0)
    a, b = some[rng.integers(len(some), size=(2, max(_STATES, 2 * len(choices[0]))))]
    states = np.vstack([some, a + rng.uniform(0, 0.3, (len(a), 1)) * (b - a)])
    mean, covariance = (part.numpy() for part in model.predict_energy(states, full_cov=True))
    steps = nudges(model)
    has_mechanics = traits_of(model).has_mechanics
    learned = derivatives(mean_function(model), some, steps) * steps

    def fitted(candidates: Terms) -> tuple[sympy.Expr | None, list[tuple[Any, ...]], float]:
        found = sparse_fit(evaluated(candidates, symbols, states), mean[:, 0], covariance[0], True)
        chosen = [candidates[i] for i in found.chosen]
        own = derivatives(lambda Z: evaluated(chosen, symbols, Z) @ found.coefficients, some, steps)
        unexplained = _share(own * steps, learned)
        if has_mechanics and unexplained > _TOLERATED and not found.is_misfit:
            energy = sympy.Add(*map(sympy.Mul, found.coefficients.tolist(), chosen))
            found = replace(found, is_misfit=_misses_the_motion(model, energy, symbols, some))
        return *_written(found, candidates, unexplained, "H"), unexplained

    expression, rows, unexplained = min(
        map(fitted, choices), key=lambda own: (own[0] is None, len(own[1]), own[2])
    )
    if not has_mechanics:
        return Formula(pd.DataFrame(rows, columns=_COLUMNS), expression, unexplained)
    velocities = symbols[len(symbols) // 2 :]
    potential = None
    mass = None
    rows = [("M" if term.has(*velocities) else "V", term, *rest) for _, term, *rest in rows]
    if expression is not None:
        potential = expression.xreplace(dict.fromkeys(velocities, sympy.Integer(0)))
        mass = sympy.hessian(expression, velocities)
    forces = [_friction(model, velocities, i) for i in range(len(velocities))]
    table = pd.DataFrame(rows + [row for _, part in forces for row in part], columns=_COLUMNS)
    return Formula(table, expression, unexplained, potential, mass, tuple(f for f, _ in forces))


_Written = tuple[sympy.Expr | None, list[tuple[Any, ...]]]


def _misses_the_motion(
    model: Predictor, energy: sympy.Expr, symbols: list[sympy.Symbol], states: Array
) -> bool:
    """Whether Lagrange's equations for it are clearly off the rig's accelerations. Those are known
    far better than its energy, in which V and M can make up for each other."""
    d = len(symbols) // 2
    q, v = sympy.Matrix(symbols[:d]), sympy.Matrix(symbols[d:])
    potential = energy.xreplace(dict.fromkeys(v, sympy.Integer(0)))
    lagrangian = sympy.Matrix([energy - 2 * potential])
    momenta = lagrangian.jacobian(v).T
    forces = evaluated(list(lagrangian.jacobian(q).T - momenta.jacobian(q) * v), symbols, states)
    masses = evaluated(list(momenta.jacobian(v)), symbols, states).reshape(-1, d, d)
    own = (np.linalg.pinv(masses) @ forces[:, :, None])[:, :, 0]
    # Friction changes its sign with the velocities, and all else does not.
    mirrored = states * np.repeat([1.0, -1.0], d)
    means, variances = np.mean([model.predict_field(Z) for Z in (states, mirrored)], axis=0)
    misses = np.mean((own - means[:, d:]) ** 2, axis=0)
    return bool(np.any(misses > _BEYOND_CHANCE**2 * variances[:, d:].mean(axis=0)))


def _friction(model: Predictor, symbols: list[sympy.Symbol], i: int) -> _Written:
    v = model.states[sample_rows(len(model.states), 2 * _STATES), len(symbols) :]
    speeds = evaluated(friction_arguments(symbols, i), symbols, v)
    v = v[np.all(np.abs(speeds) >= _SLOW * speeds.std(axis=0), axis=1)]
    mean, root = friction_root(mixture_of(model), v, i)
    terms = friction_terms(symbols, i)
    columns = evaluated(terms, symbols, v)
    found = sparse_fit(columns, mean, root @ root.T, False)
    # Friction is known far less well than the energy, and matters less.
    share = _share(columns[:, found.chosen] @ found.coefficients, mean) / 5
    return _written(found, terms, share, f"F{i + 1}")


def _written(found: Sparse, terms: Terms, unexplained: float, part: str) -> _Written:
    if found.is_misfit and unexplained > _TOLERATED:
        return None, []
    numbers = zip(found.chosen, found.coefficients.tolist(), found.errors.tolist(), strict=True)
    rows = [(part, terms[i], coefficient, error) for i, coefficient, error in numbers]
    return sympy.Add(*(coefficient * term for _, term, coefficient, _ in rows)), rows


def _short(expression: sympy.Expr) -> sympy.Expr:
    """The expression with four digits in each coefficient. A centre keeps its own."""
    parts = (term.as_coeff_Mul() for term in sympy.Add.make_args(expression))
    return sympy.Add(*(sympy.Float(factor, 4) * rest for factor, rest in parts))


def _share(approximation: Array, values: Array) -> float:
    return float(np.linalg.norm(approximation - values) / (np.linalg.norm(values) or 1.0))


def _verdict(unexplained: float) -> str:
    return (
        f"the terms do not suffice: the best of them leave {unexplained:.0%} of the field; "
        "pass terms of your own"
    )
