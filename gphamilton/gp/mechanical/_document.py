"""A rig's part of a model file. All that a fit rests on is in it, so later changes of method leave
a saved model as it was."""

from dataclasses import asdict, fields, replace
from numbers import Integral, Real
from typing import Any

import numpy as np

from ..._support.types import Document
from ...data import KINDS, Array, Recording, as_choice, as_positive, labels_from
from ...errors import ModelFileError
from ..paths import PHASE_A_STEP
from ._migration import from_version_2, with_plain_sensors
from ._prepared import Prepared
from .likelihood import Estimate, Form, RigData
from .samples import Cleaning, Cut, Frame, Inputs, Reason, Samples
from .search import Choice, Smoothed
from .sensors import SOURCES
from .terms import TERMS, Equation, Geometry, SeriesBasis, Term

_ARRAYS = "weights", "states", "excluded", "broken"
_KINDS: dict[object, Any] = {Array: np.ndarray, float: Real, int: Integral, bool: bool | np.bool_}
_KEPT = "tolerance", "delay_spread", "is_fitted", "is_lossless", "is_settled", "gains_energy"


def write_rig(prepared: Prepared, choice: Choice) -> Document:
    data, estimate, cleaning = prepared.data, choice.estimate, prepared.cleaning
    parts = {"frame": data.frame, "samples": data.samples, "cleaning": cleaning}
    parts |= {name: getattr(prepared, name) for name in ("geometry", "series", "smoothed")}
    rig: Document = {name: _fields(part) for name, part in parts.items()}
    rig |= {name: getattr(estimate, name) for name in _ARRAYS}
    rig |= {name: getattr(choice, name) for name in _KEPT}
    rig |= {
        "sensors": data.sensors,
        "log_offset": data.log_offset,
        "mode_scores": prepared.mode_scores,
        "terms": [[type(term).__name__, _fields(term)] for term in estimate.form.equation.terms],
        "noise": [source.__name__ for source in estimate.form.noise],
        "hold": estimate.form.hold,
        "phase_a_step": estimate.form.phase_a_step,
    }
    return {
        "data": [vars(recording) for recording in prepared.recordings],
        "options": prepared.arguments,
        "rig": rig,
    }


def read_recordings(document: Document) -> list[Recording]:
    recordings = []
    for saved in document["data"]:
        labels = labels_from(saved)
        arrays = {name: saved.get(name) for name in ("t", *KINDS, "inputs")}
        recording = Recording(names=labels["names"], units=labels["units"], **arrays)
        recording.notes = labels["notes"]
        for name in ("headings", "input_headings"):
            setattr(recording, name, tuple(map(str, saved.get(name, ()))))
        recordings.append(recording)
    return recordings


def read_rig(document: Document, fresh: Prepared) -> tuple[Prepared, Choice]:
    """``fresh`` is that of a model just built from the document's recordings and options."""
    rig = from_version_2(document["rig"]) if "equation" in document["rig"] else document["rig"]
    rig = rig if "orders" in rig["samples"] else with_plain_sensors(rig)
    rig.setdefault("gains_energy", False)  # older files lack it
    frame = Frame(**rig["frame"])
    geometry = Geometry(**rig["geometry"])
    saved = rig["cleaning"]
    cuts = tuple(Cut(Reason(reason), *place) for reason, *place in saved["cuts"])
    texts = {name: tuple(map(str, saved[name])) for name in ("notes", "problems")}
    cleaning = Cleaning(**saved | texts | {"cuts": cuts})
    inputs = Inputs.of(fresh.recordings, frame)
    prepared = replace(
        fresh,
        cleaning=cleaning,
        data=RigData(
            frame,
            Samples(**rig["samples"]),
            inputs,
            rig["sensors"],
            fresh.data.angles,
            cleaning.periods,
            fresh.data.linear,
            rig["log_offset"],
        ),
        geometry=geometry,
        series=SeriesBasis(**rig["series"]),
        smoothed=Smoothed(**rig["smoothed"]),
        mode_scores=rig["mode_scores"],
    )
    terms = tuple(_term(name, own, geometry) for name, own in rig["terms"])
    form = Form(
        Equation(geometry, len(frame.inputs), terms),
        tuple(SOURCES[name] for name in rig["noise"]),
        as_choice(rig["hold"], "hold", fresh.options.holds),
        as_positive(rig.get("phase_a_step", PHASE_A_STEP), "phase_a_step"),
    )
    estimate = Estimate(form, *(rig[name] for name in _ARRAYS))
    choice = Choice(estimate, **{name: rig[name] for name in _KEPT})
    _check(prepared, choice)
    return prepared, choice


def _check(prepared: Prepared, choice: Choice) -> None:
    """Raises ``ValueError`` for a part that is missing or has the wrong shape, which would else
    show only when it is first used."""
    data, estimate, smoothed = prepared.data, choice.estimate, prepared.smoothed
    samples, frame, cleaning, geometry = (
        data.samples,
        data.frame,
        prepared.cleaning,
        prepared.geometry,
    )
    for part in (prepared, data, samples, frame, cleaning, geometry, smoothed, estimate, choice):
        for each in fields(part):
            value, kind = getattr(part, each.name), _KINDS.get(each.type, object)
            if not isinstance(value, kind):
                raise ValueError(f"the rig's {each.name} is {value!r:.40}")
    (N, C), d = samples.values.shape, geometry.d
    shapes = [
        ((N,), [samples.t, samples.source, samples.rows, estimate.broken, smoothed.is_reliable]),
        ((N, C), [samples.shares, estimate.excluded]),
        ((N, 2 * d), [estimate.states, smoothed.states]),
        ((C,), [samples.orders, frame.reading_centre, cleaning.quanta, choice.tolerance]),
        ((d,), [frame.centre, frame.length, geometry.is_angle]),
    ]
    for shape, arrays in shapes:
        if odd := [array.shape for array in arrays if array.shape != shape]:
            raise ValueError(f"an array of the rig has shape {odd[0]}, where {shape} belongs")


def _fields(part: Any) -> Document:
    own = {each.name: getattr(part, each.name) for each in fields(part) if each.name != "geometry"}
    return {
        name: asdict(value) if isinstance(value, SeriesBasis) else value
        for name, value in own.items()
    }


def _term(name: str, own: Document, geometry: Geometry) -> Term:
    if name not in TERMS:
        raise ModelFileError(f"the rig has a term {name!r}; run its definition before loading")
    return TERMS[name](
        geometry, **{k: SeriesBasis(**v) if isinstance(v, dict) else v for k, v in own.items()}
    )
