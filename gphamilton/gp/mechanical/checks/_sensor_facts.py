"""What a fit found out about its sensors."""

from collections.abc import Iterator

import numpy as np

from ..sensors import Direct, Distortion, Offset, Phases, Sensitivity, Skew, Trend, Wander, Zero
from ._fitted import FittedRig
from ._quoting import numbers, quoted


def describe_offsets(rig: FittedRig) -> dict[str, str]:
    """A row for the summary, if any sensor has one."""
    posterior, frame = rig.posterior, rig.posterior.frame
    if not (columns := [term.column for term, _ in posterior.equation.of_kind(Offset)]):
        return {}
    means, errors = posterior.weights_of(Offset)
    units = frame.reading_scale[columns]
    text = quoted(means + frame.reading_centre[columns] / units, errors, units)
    are_velocities = np.all(posterior.data.samples.orders[columns] == 1)
    return {"velocity offsets" if are_velocities else "offsets": text}


def describe_sensors(rig: FittedRig) -> Iterator[str]:
    posterior, evidence, frame = rig.posterior, rig.evidence, rig.posterior.frame
    sensors, samples = evidence.data.sensors, evidence.data.samples
    for process in (p for p in evidence.space.processes if not p.source.IS_FORCE):
        source, text = process.source, process.source.NAME
        variance, *times = (evidence.values[each.name][sensors] for each in source.HYPERPARAMETERS)
        if source is Zero:
            starts = np.flatnonzero(np.diff(samples.runs, prepend=-1))
            offsets = evidence.means[starts][:, process.states[:, 0]] * frame.reading_scale[sensors]
            text += ", with offsets from the first of " + "; ".join(map(numbers, offsets[1:]))
        elif source is Wander:
            sizes = numbers(np.sqrt(variance / frame.time) * frame.reading_scale[sensors])
            text += f", by {sizes} in a unit of time"
        elif times:
            sizes = numbers(np.sqrt(variance) * frame.reading_scale[sensors])
            text += f", of size {sizes} over a time of {numbers(times[0] * frame.time)}"
        yield text
    for term, block in posterior.equation.of_kind(Trend):
        rate = quoted(*posterior.weights_at(block), frame.reading_scale[term.column] / frame.time)
        yield f"{rig.names.describe(term)}, by {rate} a unit of time"
    for skew, block in posterior.equation.of_kind(Skew):
        yield f"{rig.names.describe(skew)}, of {quoted(*posterior.weights_at(block), frame.time)}"
    for distortion, block in posterior.equation.of_kind(Distortion):
        errors = evidence.line.readings.by_weights(distortion) @ posterior.weights[block]
        size = np.abs(errors).max() * frame.reading_scale[distortion.column]
        yield f"{rig.names.describe(distortion)}, which moves a reading by up to {size:.2g}"
    for scale, block in posterior.equation.of_kind(Sensitivity):
        change, error = posterior.weights_at(block)
        yield f"{rig.names.describe(scale)}, by a factor of {quoted(1 + change, error, 1.0)}"
    yield from (
        rig.names.describe(t) for t in posterior.equation.terms if isinstance(t, Direct | Phases)
    )
    if rig.tolerance.any():
        sizes = numbers((rig.tolerance * frame.reading_scale)[sensors])
        yield (
            f"readings are trusted only to {sizes}, since the equation misses their finer detail"
        )
