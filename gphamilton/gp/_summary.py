"""A model's summary, as text and as HTML."""

import re
from dataclasses import dataclass
from html import escape

import gpflow
import numpy as np
from numpy.typing import ArrayLike

from .._support.html import verbatim
from ..data import counted, describe_parameters, split_unit
from ..errors import KernelError
from ..kernels._internal import PooledPrior, active, is_molecular, is_shared
from ..posterior import at_of
from ..prior import Slot, is_at_floor
from ._engine import Engine

_MOST_SHOWN = 24  # values of one parameter


@dataclass(frozen=True)
class Summary:
    title: str
    facts: tuple[tuple[str, str], ...]
    parameters: tuple[tuple[str, str, str], ...]  # name, value, remark

    def __str__(self) -> str:
        sections = [self.title, _columns(self.facts), _columns(self.parameters)]
        return "\n\n".join(sections)

    __repr__ = __str__

    def _repr_html_(self) -> str:
        header = (("parameter", "value", ""),)
        return verbatim(
            f"<b>{escape(self.title)}</b><table>{_cells(self.facts, 'td')}</table>"
            f"<table>{_cells(header, 'th')}{_cells(self.parameters, 'td')}</table>"
        )


def summarize(model: gpflow.models.GPModel, engine: Engine) -> Summary:
    names, result = model.coordinate_names + model.parameter_names, model.fit_result
    at = at_of(model)
    facts = {
        "data": engine.solver.describe(),
        **({} if at is None else {"at": describe_parameters(model.parameter_names, at)}),
        **({"units": _listed(model.units)} if model.units else {}),
        "kernel": describe_kernel(model.kernel, names[: engine.spec.covariance.inputs]),
        "structure": type(model.structure).__name__,
        **engine.solver.facts(engine),
        **({"notes": "; ".join(notes)} if (notes := engine.solver.notes) else {}),
        **_noise_facts(engine),
        "fit": str(result) if result else "not fitted at these parameters",
    }
    idle = engine.solver.idle(engine.spec)
    rows = tuple(
        (slot.name, _numbers(slot.parameter.numpy()), _remark(slot))
        for slot in engine.slots.all
        if not np.isin(range(engine.slots.size)[slot.place], idle).all()
    )
    return Summary(type(model).__name__, tuple(facts.items()), rows)


def describe_kernel(kernel: gpflow.kernels.Kernel, names: tuple[str, ...]) -> str:
    """The kernel as a formula, such as ``SquaredExponential(q) + Linear(p)``."""
    if isinstance(kernel, gpflow.kernels.Sum):
        return " + ".join(describe_kernel(term, names) for term in kernel.kernels)
    if isinstance(kernel, gpflow.kernels.Product):
        factors = [
            (describe_kernel(k, names), isinstance(k, gpflow.kernels.Sum)) for k in kernel.kernels
        ]
        return " × ".join(f"({text})" if is_sum else text for text, is_sum in factors)
    if is_molecular(kernel):
        sets = kernel.fragmentation.sets
        fragments = counted(sum(len(own.atoms) for own in sets), "fragment")
        return f"Molecular({counted(len(sets), 'function')} of {fragments})"
    if is_shared(kernel):
        features = (
            "" if kernel.features is None else f" of {counted(kernel.feature_count, 'feature')}"
        )
        base = describe_kernel(kernel.base, ("·",) * kernel.feature_count)
        base = re.sub(r"\([·, ]+\)", "", base)
        return f"Shared({base}{features}, {counted(len(kernel.groups), 'group')})"
    try:
        acts_on = ", ".join(names[i] for i in active(kernel, len(names)))
    except KernelError:
        acts_on = "?"
    return f"{type(kernel).__name__}({acts_on})"


def _noise_facts(engine: Engine) -> dict[str, str]:
    prior, scales = engine.prior(), engine.solver.scales
    floor, count = engine.solver.noise_floor(prior), prior.spec.field_noises
    kinds = {
        "noise std": (slice(count), scales.has_field),
        "energy noise std": (slice(count, None), prior.spec.has_energies),
    }
    facts = {}
    for (name, (own, is_used)), is_added in zip(
        kinds.items(), scales.has_known_errors, strict=True
    ):
        if is_used:
            facts[name] = _numbers(np.sqrt(np.maximum(prior.noise, floor)[own]))
            facts[name] += " (at the floor)" * bool(is_at_floor(prior.noise, floor)[own].any())
            facts[name] += ", beside the known errors" * is_added
    return facts


def _listed(units: dict[str, str]) -> str:
    return ", ".join(f"{split_unit(name)[0]} in {unit}" for name, unit in units.items())


def _remark(slot: Slot) -> str:
    if not slot.trainable:
        return "fixed"
    prior = getattr(slot.owner, "prior", None)
    if isinstance(prior, PooledPrior):
        return "prior pooled by sort"
    return "" if prior is None else f"prior {type(prior).__name__}"


def _numbers(values: ArrayLike) -> str:
    if np.size(values) > _MOST_SHOWN:
        return f"{np.size(values)} values from {np.min(values):.4g} to {np.max(values):.4g}"
    return ", ".join(f"{value:.4g}" for value in np.ravel(values))


def _columns(rows: tuple[tuple[str, ...], ...]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def _cells(rows: tuple[tuple[str, ...], ...], tag: str) -> str:
    cell = f'<{tag} style="text-align: left">{{}}</{tag}>'
    return "".join(f"<tr>{''.join(cell.format(escape(text)) for text in row)}</tr>" for row in rows)
