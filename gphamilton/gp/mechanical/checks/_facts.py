"""The rows of a rig's summary: what was chosen, what was found, and what was done to the data."""

from collections.abc import Iterator, Sequence

import numpy as np

from ...._names import counted
from ....data import Array
from ...paths import FreeRun
from ..likelihood import Form
from ..search import Options
from ..sensors import Distortion, Skew, Trend, VelocityOffset, Wander, Zero
from ..terms import (
    Bend,
    ConstantForce,
    Coulomb,
    DeadBand,
    Delay,
    FrictionLaw,
    Gain,
    InputOffset,
    Knee,
    Lag,
    MassCoupling,
    SmoothSteps,
    Term,
    VaryingMass,
    Viscous,
)
from ._cut_table import describe_cuts
from ._fitted import FittedRig

_MASSES = {
    "known": "known",
    "diagonal": "constant and diagonal",
    "constant": "constant",
    "varying": "depends on the position",
}
_HOLDS = {"constant": "held constant", "linear": "linear", "spline": "a cubic spline"}


def choices(form: Form, options: Options, is_lossless: bool) -> dict[str, str]:
    """The mass, the friction and the hold, in the words of the model's arguments."""
    equation = form.equation
    if options.known_mass is not None:
        mass = "known"
    elif equation.has(VaryingMass):
        mass = "varying"
    else:
        mass = "constant" if equation.has(MassCoupling) or equation.d == 1 else "diagonal"
    if equation.has(FrictionLaw):
        friction = "nonlinear"
    else:
        friction = "viscous" if equation.has(Viscous) and not is_lossless else "none"
    return {"mass": mass, "friction": friction, "hold": form.hold}


def describe_form(form: Form, names: Sequence[str], parts: Sequence[str]) -> str:
    """The terms of these parts that not every rig has."""
    terms = [term for term in form.equation.terms if term.PART in parts and term.cost is not None]
    return ", ".join(term.describe(names) for term in terms)


def facts(rig: FittedRig, free_run: FreeRun | None) -> dict[str, str]:
    form, options, frame, names = rig.posterior.form, rig.options, rig.posterior.frame, rig.names
    chosen, angles = (
        choices(form, options, rig.is_lossless),
        np.flatnonzero(form.equation.geometry.is_angle),
    )

    def why(forms: tuple[str, ...]) -> str:
        if len(forms) == 1:
            return " (as asked)"
        return " (chosen by the evidence)" if rig.is_fitted else " (until fit() chooses)"

    found = {
        "structure": "mechanical" + "".join(f", {names[i]} an angle" for i in angles),
        "potential": describe_form(form, names, ["potential"]) or "flat, but for constant forces",
        "mass": _MASSES[chosen["mass"]] + why(options.masses),
        "energy scale": "set by the known mass"
        if chosen["mass"] == "known"
        else "free, so fixed by Σ ⟨Mᵢᵢ⟩⟨vᵢ²⟩ = Σ ⟨vᵢ²⟩ over the data: the masses average 1",
        "friction": chosen["friction"] + why(options.frictions),
    }
    if laws := describe_form(form, names, ["friction"]):
        dry = (
            ", with a dry part"
            if form.equation.has(Coulomb) or form.equation.has(SmoothSteps)
            else ""
        )
        found["friction"] = f"nonlinear{dry}{why(options.frictions)}: viscous, {laws}"
    elif rig.is_lossless:
        found["friction"] += "; the error bars allow for as much as the data do"
    if form.equation.inputs:
        found["inputs"] = f"{_HOLDS[form.hold]} between samples{why(options.holds)}"
        found["gains"] = _quoted(*rig.posterior.weights_of(Gain), frame.gain.ravel())
        found["delays"] = _quoted(rig.posterior.weights_of(Delay)[0], rig.delay_errors, frame.time)
        found["commands"] = "; ".join(_commands(rig)) or "the force is in proportion"
    if forces := "; ".join(_constant_forces(rig)):
        found["constant forces"] = forces
    if offsets := [term.column for term, _ in form.equation.of_kind(VelocityOffset)]:
        found["velocity offsets"] = _quoted(
            *rig.posterior.weights_of(VelocityOffset), frame.scale[offsets]
        )
    found["sensors"] = "; ".join(_sensors(rig))
    found["random forces"] = "; ".join(source.NAME for source in form.noise if source.IS_FORCE)
    missing = sum(
        np.isnan(a).sum() for r in rig.recordings for a in (r.positions, r.inputs) if a is not None
    )
    notes = [f"{counted(missing, 'value')} missing"] if missing else []
    cuts = describe_cuts(rig)
    found["samples"] = "; ".join([*notes, *rig.cleaning.notes]) or (
        "all others used" if cuts else "all used"
    )
    return found | cuts | ({} if free_run is None else {"free runs": str(free_run)})


def _commands(rig: FittedRig) -> Iterator[str]:
    frame = rig.posterior.frame
    for bend, block in rig.posterior.equation.of_kind(Bend):
        text, (means, errors) = bend.describe(rig.names), _moments(rig, block)
        if isinstance(bend, Lag):
            time = bend.time * np.exp(means[1:])
            text += f", with a time constant of {_quoted(time, time * errors[1:], frame.time)}"
        if isinstance(bend, Knee):
            level = _quoted(bend.level + means[1:], errors[1:], frame.inputs[bend.input])
            side = {0: "±", 1: "", -1: "−"}[getattr(bend, "side", 0)]
            where = "within" if isinstance(bend, DeadBand) else "beyond"
            text += f": {where} {side}{level} it loses {means[0]:.0%} of its slope"
        yield text


def _constant_forces(rig: FittedRig) -> Iterator[str]:
    """Those on angles. On a line, one only says where the zero is."""
    posterior, geometry = rig.posterior, rig.posterior.equation.geometry
    units = posterior.frame.energy / posterior.frame.length
    for term, block in posterior.equation.of_kind(Term):
        if isinstance(term, InputOffset | ConstantForce) and geometry.is_angle[term.position]:
            unit = (units if isinstance(term, InputOffset) else -units / geometry.widths)[
                term.position
            ]
            yield f"{term.describe(rig.names)}: {_quoted(*_moments(rig, block), unit)}"


def _sensors(rig: FittedRig) -> Iterator[str]:
    posterior, evidence, frame = rig.posterior, rig.evidence, rig.posterior.frame
    sensors, samples = evidence.data.sensors, evidence.data.samples
    for process in (p for p in evidence.space.processes if not p.source.IS_FORCE):
        source, text = process.source, process.source.NAME
        variance, *times = (evidence.values[each.name][sensors] for each in source.HYPERPARAMETERS)
        if source is Zero:
            starts = np.flatnonzero(np.diff(samples.runs, prepend=-1))
            offsets = evidence.means[starts][:, process.states[:, 0]] * frame.scale[sensors]
            text += ", with offsets from the first of " + "; ".join(map(_numbers, offsets[1:]))
        elif source is Wander:
            sizes = _numbers(np.sqrt(variance / frame.time) * frame.scale[sensors])
            text += f", by {sizes} in a unit of time"
        elif times:
            sizes = _numbers(np.sqrt(variance) * frame.scale[sensors])
            text += f", of size {sizes} over a time of {_numbers(times[0] * frame.time)}"
        yield text
    for term, block in posterior.equation.of_kind(Trend):
        rate = _quoted(*_moments(rig, block), frame.scale[term.column] / frame.time)
        yield f"{term.describe(rig.names)}, by {rate} a unit of time"
    for skew, block in posterior.equation.of_kind(Skew):
        yield f"{skew.describe(rig.names)}, of {_quoted(*_moments(rig, block), frame.time)}"
    for distortion, block in posterior.equation.of_kind(Distortion):
        errors = evidence.line.readings.by_weights(distortion) @ posterior.weights[block]
        size = np.abs(errors).max() * frame.scale[distortion.column]
        yield f"{distortion.describe(rig.names)}, which moves a reading by up to {size:.2g}"
    if rig.tolerance.any():
        yield (
            f"readings are trusted only to {_numbers((rig.tolerance * frame.scale)[sensors])}, "
            "since the equation misses their finer detail and free runs are better so"
        )


def _moments(rig: FittedRig, block: slice) -> tuple[Array, Array]:
    """The means and standard deviations of some weights."""
    return rig.posterior.weights[block], np.linalg.norm(rig.posterior.spread[block], axis=1)


def _quoted(means: Array, errors: Array, unit: Array | float) -> str:
    return ", ".join(
        f"{m:.4g} ± {abs(e):.2g}" for m, e in zip(means * unit, errors * unit, strict=True)
    )


def _numbers(values: Array) -> str:
    return ", ".join(f"{value:.4g}" for value in values)
