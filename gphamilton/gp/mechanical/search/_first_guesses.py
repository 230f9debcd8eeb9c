"""The forms that a search starts from. Steps cannot lead from one of these to another."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from ..likelihood import Form
from ..sensors import Zero
from ..terms import Anharmonic, ConstantForce, Values
from ._catalogue import Catalogue
from ._start import Smoothed, Start, Starter
from ._tuning import Ranges

_BETTER_START = 0.75  # a richer start is fitted if it leaves at most this share of the residuals
_BETTER_MASS = 0.9  # and likewise a richer mass
_ROUGH_START = 0.1  # residuals from which a richer mass is too far off for steps to reach it
_NOTABLE_DELAY = 0.1  # radians


def first_guesses(
    catalogue: Catalogue, smoothed: Smoothed, values: Values, ranges: Ranges
) -> Iterator[Start]:
    """Those with prompt inputs, and then those with the delays that the data suggest. A late
    response can pass for a prompt one of the opposite sign, and only a fit tells them apart."""
    starter = Starter(catalogue.data, smoothed, values, ranges)
    if np.any(starter.delays > catalogue.data.inputs.step / 2 + _NOTABLE_DELAY):
        yield from _from_the_simplest(catalogue, smoothed, partial(starter.start, is_prompt=True))
    yield from _from_the_simplest(catalogue, smoothed, starter.start)


def _from_the_simplest(
    catalogue: Catalogue, smoothed: Smoothed, start_of: Callable[[Form], Start]
) -> Iterator[Start]:
    """The simplest form, and each richer one that the smoothed accelerations clearly prefer."""
    best = simplest = start_of(catalogue.simplest())
    yield simplest
    for form in _other_potentials(catalogue, smoothed):
        if (start := start_of(form)).misfit < _BETTER_START * best.misfit:
            yield (best := start)
    # Under too simple a mass, another potential may only have made up for it.
    for lightest in dict.fromkeys([simplest, best]):
        form, misfit = lightest.estimate.form, lightest.misfit
        is_rough = catalogue.data.d > 1 and lightest.residuals.max() > _ROUGH_START
        for term in (term for term in catalogue.masses if term not in form and is_rough):
            form = form.changed([term])
            if (start := start_of(form)).misfit < _BETTER_MASS * misfit:
                misfit = start.misfit
                yield start


def _other_potentials(catalogue: Catalogue, smoothed: Smoothed) -> list[Form]:
    simplest, geometry, forms = catalogue.simplest(), catalogue.geometry, []
    if geometry.is_angle.any() and not catalogue.has_own_kernel:
        turns = np.ptp(smoothed.states[:, : geometry.d], axis=0) * geometry.rates / (2 * np.pi)
        if spinning := np.flatnonzero(geometry.is_angle & (turns > 2)).tolist():
            forms.append(simplest.changed(ConstantForce(geometry, i) for i in spinning))
        forms.append(catalogue.simplest(with_springs=True))
    if np.ptp(catalogue.data.samples.runs):
        # Runs that lie apart may have different zeros, or else lie in different wells.
        rezeroed = [form.changed([Zero]) for form in (simplest, *forms)]
        if wells := [t for t in catalogue.terms_for(simplest) if isinstance(t, Anharmonic)]:
            forms.append(simplest.changed(wells))
        forms += rezeroed
    return forms
