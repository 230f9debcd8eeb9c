"""A rig of format version 2 in the terms of today's format, with the same posterior.

That version had one equation with a block of weights for each of its nine parts, and white noise.
"""

from collections.abc import Iterator
from dataclasses import asdict

import numpy as np

from ..._support.types import Document
from ...data import Array, counted
from .terms import STEP_WIDTHS, SeriesBasis, entries_of

_LAWS = {"SmoothSteps": len(STEP_WIDTHS), "Drag": 1, "SmoothFriction": 6}  # and their weights


def from_version_2(rig: Document) -> Document:
    equation, samples, start, frame = (rig[k] for k in ("equation", "samples", "start", "frame"))
    potential = equation["potential"]
    d = len(equation["base"])
    count = len(samples["t"])
    terms, weights = zip(*((term[:2], term[2]) for term in _terms(rig)), strict=True)
    # Its density left out the first readings of each chain.
    is_read = np.isfinite(samples["values"])
    firsts = np.delete(is_read, samples["first"] + 1, axis=0).sum(axis=0)
    scale = np.append(frame["length"], frame["length"] / frame["time"])
    return {
        "frame": frame,
        "samples": samples | {"runs": samples["source"]},
        "cleaning": _cleaning(rig["cleaning"], d),
        "geometry": {
            "is_angle": equation["angles"],
            "rates": potential["rates"],
            "widths": potential["widths"],
            "base_mass": equation["base"],
        },
        "series": asdict(_basis(potential)),
        "smoothed": {
            "states": start["states"],
            "accelerations": start["accelerations"],
            "is_reliable": np.isin(np.arange(count), start["rows"]),
        },
        "weights": np.concatenate(weights),
        "states": rig["states"],
        "excluded": np.zeros(is_read.shape, bool),
        "broken": np.zeros(count, bool),
        "tolerance": np.zeros(2 * d),
        "delay_spread": np.zeros(equation["inputs"]),
        "is_fitted": bool(rig["is_fitted"]),
        "is_lossless": False,
        "is_settled": True,
        "sensors": np.flatnonzero(is_read.any(axis=0)),
        "log_offset": float(firsts @ np.log(np.sqrt(2 * np.pi) * scale)),
        "terms": terms,
        "noise": ["WhiteError", "WhiteForce"],
        "hold": rig["hold"],
    }


def with_plain_sensors(rig: Document) -> Document:
    """A rig whose file does not say what its sensors read, with one for each position and its
    velocity."""
    frame = rig["frame"]
    length, d = frame["length"], len(frame["length"])
    readings = {
        "input_centre": 0 * frame["inputs"],
        "reading_centre": np.append(frame["centre"], np.zeros(d)),
        "reading_scale": np.append(length, length / frame["time"]),
    }
    return rig | {
        "frame": frame | readings,
        "samples": rig["samples"] | {"orders": np.repeat([0, 1], d), "primary": np.arange(d)},
        "geometry": rig["geometry"]
        | {"readout": np.eye(2 * d, 3 * d), "anchors": np.zeros(0, int)},
        "mode_scores": np.empty(0),
    }


def _terms(rig: Document) -> Iterator[tuple[str, Document, Array]]:
    """Each term's class, fields and weights. Blocks that the fit had ruled out are left behind."""
    equation = rig["equation"]
    d = len(rig["equation"]["base"])
    inputs = rig["equation"]["inputs"]
    potential = _basis(equation["potential"])
    varying = _basis(equation["varying"])
    entries = entries_of(d)
    sizes = [
        len(potential),
        len(equation["shapes"]),
        len(entries) * len(varying),
        len(entries) if equation["viscous"] else 0,
        len(equation["channels"]) * sum(_LAWS.values()),
        d * inputs,
        len(equation["offsets"]),
        inputs,
    ]
    of_v, of_mass, of_varying, viscous, laws, gains, offsets, delays, biases = np.split(
        rig["weights"], np.cumsum(sizes)
    )
    yield "SmoothPotential", {"series": asdict(potential)}, of_v
    if len(of_mass):
        yield "MassRatios", {"shapes": equation["shapes"][: d - 1]}, of_mass[: d - 1]
        if rig["mass"] != "diagonal":
            yield "MassCoupling", {"shapes": equation["shapes"][d - 1 :]}, of_mass[d - 1 :]
    if rig["mass"] == "varying":
        functions, places = np.indices((len(varying), len(entries))).reshape(2, -1)
        own = {
            "basis": asdict(varying[functions]),
            "entries": entries[places],
            "means": equation["means"][functions],
        }
        yield "VaryingMass", own, of_varying.reshape(len(entries), -1)[places, functions]
    if rig["friction"] != "none":
        yield "Viscous", {"least": 0.0}, viscous
    if rig["friction"] == "nonlinear":
        rows = laws.reshape(len(equation["channels"]), -1)
        for channel, speed, row in zip(equation["channels"], equation["speeds"], rows, strict=True):
            for name, w in zip(
                _LAWS, np.split(row, np.cumsum(list(_LAWS.values()))[:-1]), strict=True
            ):
                yield name, {"channel": channel, "top_speed": float(speed)}, w
    if inputs:
        yield "Gain", {"inputs": inputs, "is_scaled": False}, gains
        yield "Delay", {"inputs": inputs, "deviation": 3.0}, delays
    for position, w in zip(equation["offsets"].tolist(), offsets[:, None], strict=True):
        yield "InputOffset", {"position": position, "least": 0.0}, w
    for position, w in zip(equation["biased"].tolist(), biases[:, None], strict=True):
        yield "Offset", {"column": d + position}, w


def _basis(series: Document) -> SeriesBasis:
    return SeriesBasis.of(len(series["rates"]), series["waves"], series["powers"])


def _cleaning(saved: Document, d: int) -> Document:
    notes = [
        (saved["cuts"], f"cut at {counted(saved['cuts'], 'gap')} over {saved['max_gap']:.3g}"),
        (saved["dropped"], f"{counted(saved['dropped'], 'sample')} left out in or between gaps"),
        (
            saved["averaged"] > 1,
            f"every {saved['averaged']} averaged, being denser than the motion needs",
        ),
        (saved["stride"] > 1, f"one in {saved['stride']} used, as closer ones have alike errors"),
    ]
    return {
        "cuts": [["glitch", i, row, row, column] for i, row, column in saved["glitches"].tolist()],
        "notes": [text for applies, text in notes if applies],
        "problems": [],
        "quanta": np.zeros(2 * d),
        "periods": np.zeros(2 * d),
        "max_gap": saved["max_gap"],
        "averaged": saved["averaged"],
    }
