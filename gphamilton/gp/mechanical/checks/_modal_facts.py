"""What the summary says of modes, and of what their sensors cannot fix."""

import numpy as np

from ....data import counted
from ..search import SETTINGS
from ..terms import MassRatios
from ._fitted import FittedRig


def describe_modes(rig: FittedRig) -> dict[str, str]:
    """Rows for the summary, some in place of the usual ones."""
    geometry, names = rig.posterior.equation.geometry, rig.names
    found = {}
    if len(scores := rig.mode_scores):
        close = np.flatnonzero(scores > scores.max() - SETTINGS.close) + 1
        found["modes"] = f"{geometry.d} (chosen by the evidence and by free runs)"
        if others := [str(count) for count in close if count != geometry.d]:
            found["modes"] += f"; {' or '.join(others)} would fit about as well"
    elif geometry.is_modal:
        found["modes"] = f"{geometry.d} (as asked)"
    if not geometry.is_modal:
        return found

    samples = rig.posterior.data.samples
    anchors = [
        f"{names.states[i]} at {names.readings[samples.primary[anchor]]}"
        for i, anchor in enumerate(geometry.anchors)
    ]
    found["structure"] = f"mechanical, in {counted(geometry.d, 'mode')}"
    found["coordinates"] = (
        f"how far each mode moves the sensor that sees it best: {', '.join(anchors)}"
    )
    found["not fixed by the data"] = "; ".join(_open_questions(rig))
    return found


def _open_questions(rig: FittedRig) -> list[str]:
    equation, questions = rig.posterior.equation, []
    if rig.options.known_mass is None:
        questions.append("the energy's scale")
    if equation.d > 1 and not equation.has(MassRatios):
        questions.append("how the modes' masses compare, so each has the same mean kinetic energy")
    questions.append("a position's zero, which is taken to be where the rig rests")
    if rig.posterior.data.angles:
        questions.append("whole turns of an angle, so V is not made periodic")
    return questions
