"""The rows of a rig's summary: what was chosen, what was found, and what was done to the data."""

from collections.abc import Iterator, Sequence

import numpy as np

from ....data import blocks_of, counted
from ...paths import FreeRun
from ..likelihood import Form
from ..search import Options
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
from ._modal_facts import describe_modes
from ._names import Names
from ._quoting import quoted
from ._sensor_facts import describe_offsets, describe_sensors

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


def describe_form(form: Form, names: Names, parts: Sequence[str]) -> str:
    """The terms of these parts that not every rig has."""
    terms = [term for term in form.equation.terms if term.PART in parts and term.cost is not None]
    return ", ".join(names.describe(term) for term in terms)


def facts(rig: FittedRig, free_run: FreeRun | None) -> dict[str, str]:
    form, options, frame, names = rig.posterior.form, rig.options, rig.posterior.frame, rig.names
    chosen = choices(form, options, rig.is_lossless)
    angles = np.flatnonzero(form.equation.geometry.is_angle)

    def why(forms: tuple[str, ...]) -> str:
        if len(forms) == 1:
            return " (as asked)"
        return " (chosen by the evidence)" if rig.is_fitted else " (until fit() chooses)"

    found = {
        "structure": "mechanical" + "".join(f", {names.states[i]} an angle" for i in angles),
        "potential": describe_form(form, names, ["potential"]) or "flat, but for constant forces",
        "mass": _MASSES[chosen["mass"]] + why(options.masses),
        "energy scale": "set by the known mass"
        if chosen["mass"] == "known"
        else "free, so fixed by Σ ⟨Mᵢᵢ⟩⟨vᵢ²⟩ = Σ ⟨vᵢ²⟩ over the data: the masses average 1",
        "friction": chosen["friction"] + why(options.frictions),
    }
    if form.equation.geometry.is_modal and chosen["mass"] != "known":
        found["mass"] = _MASSES[chosen["mass"]]
        found["energy scale"] = "free, so fixed by convention"
    found |= describe_modes(rig)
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
        found["gains"] = quoted(*rig.posterior.weights_of(Gain), frame.gain.ravel())
        found["delays"] = quoted(rig.posterior.weights_of(Delay)[0], rig.delay_errors, frame.time)
        found["commands"] = "; ".join(_commands(rig)) or "the force is in proportion"
    if forces := "; ".join(_constant_forces(rig)):
        found["constant forces"] = forces
    found |= describe_offsets(rig)
    found["sensors"] = "; ".join(describe_sensors(rig))
    found["random forces"] = "; ".join(source.NAME for source in form.noise if source.IS_FORCE)
    if form.excitation:
        found["random forces"] = (
            "an unknown one keeps the rig moving; the noise below is the error of predicting the "
            "next reading"
        )
    columns = [a for r in rig.recordings for a in (blocks_of(r)[min(blocks_of(r))], r.inputs)]
    missing = sum(np.isnan(a).sum() for a in columns if a is not None)
    notes = [f"{counted(missing, 'value')} missing"] if missing else []
    cuts = describe_cuts(rig)
    found["samples"] = "; ".join([*notes, *rig.cleaning.notes]) or (
        "all others used" if cuts else "all used"
    )
    return found | cuts | ({} if free_run is None else {"free runs": str(free_run)})


def _commands(rig: FittedRig) -> Iterator[str]:
    frame = rig.posterior.frame
    for bend, block in rig.posterior.equation.of_kind(Bend):
        text = rig.names.describe(bend)
        means, errors = rig.posterior.weights_at(block)
        if isinstance(bend, Lag):
            time = bend.time * np.exp(means[1:])
            text += f", with a time constant of {quoted(time, time * errors[1:], frame.time)}"
        if isinstance(bend, Knee):
            level = quoted(bend.level + means[1:], errors[1:], frame.inputs[bend.input])
            if centre := frame.input_centre[bend.input]:
                level += f" from {centre:.4g}"
            side = {0: "±", 1: "", -1: "−"}[getattr(bend, "side", 0)]
            where = "within" if isinstance(bend, DeadBand) else "beyond"
            text += f": {where} {side}{level} it loses {means[0]:.0%} of its slope"
        yield text


def _constant_forces(rig: FittedRig) -> Iterator[str]:
    """Lines on the constant forces on angles. On a line, one only says where the zero is."""
    posterior, geometry = rig.posterior, rig.posterior.equation.geometry
    units = posterior.frame.energy / posterior.frame.length
    for term, block in posterior.equation.of_kind(Term):
        if isinstance(term, InputOffset | ConstantForce) and geometry.is_angle[term.position]:
            unit = (units if isinstance(term, InputOffset) else -units / geometry.widths)[
                term.position
            ]
            yield f"{rig.names.describe(term)}: {quoted(*rig.posterior.weights_at(block), unit)}"
