"""Whether a random force keeps the rig moving, and the form in which it does."""

from dataclasses import replace

import numpy as np

from ..likelihood import Estimate, FormEvidence, StateSpace
from ..sensors import Excitation, Innovation, Wander, WhiteError, WhiteForce, Zero
from ..terms import Values
from ._settings import SETTINGS
from ._tuning import with_entries

_PARTS = 10
_PROCESS = WhiteForce.HYPERPARAMETERS[0].name
_NOISE = WhiteError.HYPERPARAMETERS[0].name


def is_shaken(evidence: FormEvidence) -> bool:
    """Whether process noise supplies the motion's energy several times over, and does so all the
    time. What an equation misses of a decay dies away with it, and knocks are brief."""
    samples, form = evidence.line.samples, evidence.form
    if form.equation.inputs or form.excitation:
        return False
    longest = max(np.ptp(samples.t[rows]) for rows in samples.chains())
    if evidence.process_noise.max() * longest < SETTINGS.turnover:
        return False
    innovations = evidence.smoother(with_spread=False).innovations[:, 0]
    variances = [np.mean(part**2) for part in np.array_split(innovations, _PARTS)]
    return bool(np.percentile(variances, 25) > SETTINGS.least_quiet * np.mean(variances))


def excited(evidence: FormEvidence) -> tuple[Estimate, Values]:
    """The evidence's rig in the innovations form, with the gain of its white noise's filter."""
    data, form = evidence.data, evidence.form
    white = replace(form, noise=(WhiteError, WhiteForce))
    values: Values = {**evidence.values, _PROCESS: evidence.process_noise}
    term = Excitation(form.equation.geometry, len(data.sensors))
    zeros = [source for source in form.noise if source in (Zero, Wander)]
    estimate = evidence.estimate.with_form(form.changed([term, Innovation, *zeros], form.noise))
    gain, mixing, variances = StateSpace(evidence.line, values, white).kalman.innovations_form()
    estimate.weights[-term.size :] = term.weights_for(gain, mixing)
    variances = variances / np.median(data.samples.shares[:, data.sensors], axis=0)
    return estimate, with_entries(values, [(_NOISE, i) for i in data.sensors.tolist()], variances)
