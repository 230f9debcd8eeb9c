"""Readable names for a model's hyperparameters, such as ``lengthscale_q1``."""

from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import gpflow

from ...data import Array, split_unit
from ...errors import DataError, KernelError
from ...gp import EnergyModel, engine_of
from ...kernels._internal import active, is_shared
from ...posterior import traits_of
from ...prior import Slot, attributes

_WORDS = {"lengthscales": "lengthscale", "process_variance": "process_noise_std"}


class Label(NamedTuple):
    """A parameter is shown as ``factor`` times its ``power``."""

    name: str
    power: float = 1.0
    factor: float = 1.0

    def shown(self, values: Array) -> Array:
        return self.factor * values**self.power

    def natural(self, shown: Array) -> Array:
        """The inverse of ``shown``."""
        return (shown / self.factor) ** (1 / self.power)


def labels_of(model: EnergyModel) -> list[Label]:
    """A label for each place in θ."""
    engine = engine_of(model)
    names = [split_unit(name)[0] for name in model.coordinate_names]
    readings = [split_unit(name)[0] for name in engine.solver.reading_names or names]
    readings = readings[: -1 if engine.spec.has_energies else None]
    inputs = names[: engine.spec.covariance.width] + [
        split_unit(n)[0] for n in model.parameter_names
    ]
    # A molecule's hyperparameters belong to features, not to coordinates.
    acts_on = {} if traits_of(model).numbers else dict(_coordinates(model.kernel, inputs))
    found, counts = [], Counter[str]()
    for slot in engine.slots.all:
        group, _, word = slot.name.rpartition(".")
        if group == "likelihood":
            label, columns = Label("noise_std", 0.5), readings
        elif slot.name == "process_variance":
            label = Label(_WORDS[word], 0.5)
            columns = names[-_size(slot) :]
        elif slot.name == "energy_variance":
            label, columns = Label("energy_noise_std", 0.5), []
        elif group == "structure":
            label, columns = Label(word), names[-_size(slot) :]
        elif slot.name.startswith("kernel."):
            label = Label(_WORDS.get(word, word))
            columns = acts_on.get(id(slot.owner), [])
        elif word.endswith("time"):
            label = Label(word, factor=engine.solver.time_scale)
            columns = []
        else:  # of a rig, relative to its own scales
            label = Label(f"{group.removesuffix('_kernel')}_{_WORDS.get(word, word)}")
            columns = []
        is_whole = columns in (names, readings, inputs) or len(columns) > 3
        for ending in _endings(_size(slot), columns, is_whole):
            name = "_".join([label.name, *ending])
            counts[name] += 1
            found.append(
                label._replace(name=f"{name}_{counts[name]}" if counts[name] > 1 else name)
            )
    return found


def find_hyperparameter(name: object, paths: list[str], labels: list[Label]) -> tuple[int, Label]:
    """The place of a hyperparameter in either spelling, and how that spelling shows it.

    A path is as in ``model.summary()``, such as ``kernel.lengthscales[0]``; any unique ending of
    one will do, and so will ``noise_variance``. A label is as in ``noise_std``.
    """
    wanted = str(name).lstrip(".").replace("noise_variance", "likelihood.variance")
    is_array = any(path.endswith(f"{wanted}[1]") for path in paths)
    for spelling in (wanted, wanted if is_array else f"{wanted}[0]"):
        matches = [i for i, path in enumerate(paths) if f".{path}".endswith(f".{spelling}")]
        if len(matches) == 1:
            return matches[0], Label(paths[matches[0]])
    for i, label in enumerate(labels):
        if label.name == name:
            return i, label
    both = (f"{path} ({label.name})" for path, label in zip(paths, labels, strict=True))
    raise DataError(f"{name!r} does not name exactly one of the parameters {', '.join(both)}")


def _size(slot: Slot) -> int:
    return slot.place.stop - slot.place.start


def _endings(size: int, columns: list[str], is_whole: bool) -> list[list[str]]:
    if size == 1:
        return [[] if is_whole else columns]
    return [[name] for name in (columns if len(columns) == size else map(str, range(1, size + 1)))]


def _coordinates(
    kernel: gpflow.kernels.Kernel, names: list[str]
) -> Iterator[tuple[int, list[str]]]:
    """For each parameter's id, the coordinates that its part of the kernel acts on."""
    try:
        own = [names[i] for i in active(kernel, len(names))]
    except KernelError:
        own = []
    for value in attributes(kernel).values():
        for part in value if isinstance(value, list | tuple) else [value]:
            if isinstance(part, gpflow.kernels.Kernel):
                # GPflow's periodic kernel has the active coordinates of its base.
                inner = names if isinstance(kernel, gpflow.kernels.Periodic) else own
                yield from _coordinates(part, [] if is_shared(kernel) else inner)
            elif isinstance(part, gpflow.Parameter):
                yield id(part), own
