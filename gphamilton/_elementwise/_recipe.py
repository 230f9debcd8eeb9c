"""Recorded expressions as a table of steps."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..data import Array
from ._expression import Expression, Operation

# What a step varies with. One that varies with both sides has the sum, 3.
FIXED, BY_RIGHT, BY_LEFT, BY_BOTH = range(4)
_VARIATIONS = {Operation.RIGHT: BY_RIGHT, Operation.LEFT: BY_LEFT}


class Recipe(NamedTuple):
    """Each step that some expressions need, once, sorted by what it varies with.

    A row of ``steps`` has the operation, the rows of its two arguments, and whether it depends on
    θ. ``numbers`` are as in ``Expression``. The steps of variation v are the rows from
    ``starts[v]`` to ``starts[v + 1]``, and ``results`` are the rows of the expressions themselves.
    """

    steps: Array
    numbers: Array
    starts: Array
    results: Array

    @classmethod
    def of(cls, expressions: Sequence[Any]) -> "Recipe":
        found, results = _distinct_steps([Expression.of(each) for each in expressions])
        variations, has_theta = np.zeros((2, len(found)), int)
        for i, (operation, arguments, _) in enumerate(found):
            variations[i] = _VARIATIONS.get(operation, FIXED)
            has_theta[i] = operation is Operation.THETA
            for j in arguments:
                variations[i] = variations[i] | variations[j]
                has_theta[i] = has_theta[i] | has_theta[j]
        order = np.argsort(variations, kind="stable")
        rows = np.argsort(order)
        steps = np.zeros((len(found), 4), int)
        for row, i in enumerate(order):
            operation, arguments, _ = found[i]
            steps[row] = operation, *rows[[*arguments, i, i][:2]], has_theta[i]
        numbers = np.array([found[i][2] for i in order], float)
        return cls(steps, numbers, np.searchsorted(variations[order], range(5)), rows[results])


_Step = tuple[Operation, tuple[int, ...], float]


def _distinct_steps(expressions: list[Expression]) -> tuple[list[_Step], list[int]]:
    """The distinct steps, each after its arguments, and the places of the expressions among
    them."""
    places: dict[_Step, int] = {}
    known: dict[Expression, int] = {}
    waiting = expressions[::-1]
    while waiting:
        if missing := [each for each in waiting[-1].arguments if each not in known]:
            waiting += missing
            continue
        own = waiting.pop()
        step = own.operation, tuple(known[each] for each in own.arguments), own.number
        known[own] = places.setdefault(step, len(places))
    return list(places), [known[each] for each in expressions]
