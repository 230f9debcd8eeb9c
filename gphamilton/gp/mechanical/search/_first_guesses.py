"""The forms that a search starts from. Steps cannot lead from one of these to another."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from ....errors import FactorizationError
from ..likelihood import Estimate, Form, Linearisation
from ..sensors import Zero
from ..terms import Anharmonic, ConstantForce, Values
from ._catalogue import Catalogue
from ._cuts import piled
from ._modal_catalogue import ModalCatalogue
from ._rig_catalogue import RigCatalogue
from ._settings import SETTINGS
from ._start import Smoothed, Start, Starter
from ._tuning import Ranges

_FAINT_COLUMN = 1e-5  # of the largest singular value


def first_guesses(
    catalogue: Catalogue, smoothed: Smoothed, values: Values, ranges: Ranges
) -> Iterator[Start]:
    """The starts with prompt inputs, and then those with the delays that the data suggest. A late
    response can pass for a prompt one of the opposite sign, and only a fit tells them apart."""
    if not isinstance(catalogue, RigCatalogue):
        yield simplest_start(catalogue, smoothed, values)
        return
    starter = Starter(catalogue.data, smoothed, values, ranges)
    if np.any(np.abs(starter.delays) > catalogue.data.inputs.step / 2 + SETTINGS.notable_delay):
        yield from _from_the_simplest(catalogue, smoothed, partial(starter.start, is_prompt=True))
    yield from _from_the_simplest(catalogue, smoothed, starter.start)


def simplest_start(catalogue: Catalogue, smoothed: Smoothed, values: Values) -> Start:
    form = catalogue.simplest()
    if not isinstance(catalogue, ModalCatalogue):
        return Starter(catalogue.data, smoothed, values, {}).start(form)
    estimate = Estimate.uncut(form, catalogue.linear_weights(form), smoothed.states)
    estimate = replace(estimate, excluded=piled(catalogue.data))
    with suppress(FactorizationError):  # the search then reports that start as failed
        estimate = _with_sensors_fitted(Linearisation(catalogue.data, estimate))
    return Start(
        estimate,
        np.sqrt(catalogue.modes.process_noise / SETTINGS.first_process_noise).clip(1e-4),
        values,
    )


def _with_sensors_fitted(line: Linearisation) -> Estimate:
    """The sensors' weights by least squares, with the states as they are."""
    equation = line.form.equation
    sensors = line.data.sensors
    weights = line.estimate.weights.copy()
    own = [term for term in equation.terms if term.PART == "sensor"]
    columns = np.concatenate([line.readings.by_weights(term) for term in own], axis=2)[:, sensors]
    is_read = np.isfinite(line.samples.values[:, sensors])
    found = np.linalg.lstsq(columns[is_read], line.misses[is_read], rcond=_FAINT_COLUMN)[0]
    weights[equation.marks(lambda term: term in own)] += found
    return replace(line.estimate, weights=weights)


def _from_the_simplest(
    catalogue: RigCatalogue, smoothed: Smoothed, start_of: Callable[[Form], Start]
) -> Iterator[Start]:
    """The simplest form, and each richer one that the smoothed accelerations clearly prefer."""
    best = simplest = start_of(catalogue.simplest())
    yield simplest
    if (
        0 < (first := simplest.estimate).broken.mean() < SETTINGS.brief_cuts
    ):  # what looks gross may be a brief transient
        uncut = Estimate.uncut(first.form, first.weights, first.states)
        yield replace(simplest, estimate=replace(uncut, excluded=piled(catalogue.data)))
    for form in _other_potentials(catalogue, smoothed):
        if (start := start_of(form)).misfit < SETTINGS.better_start * best.misfit:
            yield (best := start)
    # Under too simple a mass, another potential may only have made up for it.
    for lightest in dict.fromkeys([simplest, best]):
        form, misfit = lightest.estimate.form, lightest.misfit
        is_rough = catalogue.data.d > 1 and lightest.residuals.max() > SETTINGS.rough_start
        for term in (term for term in catalogue.masses if term not in form and is_rough):
            form = form.changed([term])
            if (start := start_of(form)).misfit < SETTINGS.better_mass * misfit:
                misfit = start.misfit
                yield start


def _other_potentials(catalogue: RigCatalogue, smoothed: Smoothed) -> list[Form]:
    simplest = catalogue.simplest()
    geometry = catalogue.geometry
    forms = []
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
