"""The look that all figures share."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure

from ..data import Array, formula, sample_rows, split_unit
from ._section import Section

ENERGY_COLOURS = "viridis"
SPREAD_COLOURS = "magma"
ESTIMATE, SECOND, TRUTH = "#0072b2", "#d55e00", "black"  # distinct with any colour vision
COLOURS = (ESTIMATE, SECOND, "#009e73", "#cc79a7", "#e69f00", "#56b4e9", TRUTH)
_MOST_POINTS = 1500
_WIDTH: ContextVar[float | None] = ContextVar("width", default=None)


@contextmanager
def within_width(inches: float) -> Iterator[None]:
    """Wider figures that are made in the block get two columns of panels, and shrink to fit."""
    token = _WIDTH.set(inches)
    try:
        yield
    finally:
        _WIDTH.reset(token)


def panels(
    count: int, columns: int, size: tuple[float, float] = (4.3, 3.6)
) -> tuple[Figure, list[Axes]]:
    if (limit := _WIDTH.get()) and columns * size[0] > limit:
        columns = min(columns, 2)
        shrink = min(1.0, limit / (columns * size[0]))
        size = size[0] * shrink, size[1] * max(shrink, 0.8)
    rows = -(-count // columns)
    figure = plt.figure(figsize=(size[0] * columns, size[1] * rows + 0.3), layout="constrained")
    return figure, [figure.add_subplot(rows, columns, i + 1) for i in range(count)]


def label(name: str, units: Mapping[str, str] | None = None) -> str:
    """Our own names as mathematics and any other as literal text, with its unit if it has one."""
    if units and name in units:
        return with_unit(label(split_unit(name)[0]), units[name])
    if match := re.fullmatch(r"([qpvaztu])(\d*)", name):
        return f"${match[1]}_{{{match[2]}}}$" if match[2] else f"${match[1]}$"
    return name.replace("$", r"\$")


def with_unit(text: str, unit: str | None) -> str:
    return f"{text} ({unit.replace('$', '')})" if unit else text


def grouped_columns(names: Sequence[str], numbers: Sequence[int]) -> dict[str, list[int]]:
    """The measured columns that are drawn as one: each alone, or a molecule's by element."""
    groups: dict[str, list[int]] = {}
    for i, name in enumerate(names):
        is_force = i < 3 * len(numbers)
        groups.setdefault(
            f"force on {formula([numbers[i // 3]])}" if is_force else name, []
        ).append(i)
    return groups


def energy_label(anchor: Array | None) -> str:
    return "$H$" if anchor is None else "$H(z) - H(z_0)$"


def describe(section: Section, anchor: Array | None = None) -> str:
    """What is held fixed, and where the energy is zero."""
    if (own := section.caption(anchor)) is not None:
        return own
    held = ", ".join(f"{label(section.names[i])} = {section.base[i]:.4g}" for i in section.held)
    parts = [f"At {held}; data are projected"] if held else []
    if anchor is not None:
        parts.append(f"Energy relative to $z_0$ = ({', '.join(f'{v:.3g}' for v in anchor)})")
    return ". ".join(parts)


def spread_norm(*images: Array) -> Normalize:
    """A logarithmic scale where the values span more than a decade or so."""
    images = tuple(map(np.ma.compressed, images))
    values = np.concatenate([image[np.isfinite(image) & (image > 0)] for image in images])
    if not values.size:
        return Normalize(0.0, 1.0)
    low = np.percentile(images[0][images[0] > 0] if images[0].any() else values, 0.5)
    high = values.max()
    return LogNorm(low, high, clip=True) if high > 15 * low else Normalize(0.0, high)


def heat_map(
    axes: Axes, section: Section, image: Array, title: str, unit: str, **style: Any
) -> None:
    mesh = axes.pcolormesh(*section.axes, image, shading="nearest", rasterized=True, **style)
    axes.figure.colorbar(mesh, ax=axes, label=unit)
    x, y = (label(section.names[i], section.units) for i in section.free)
    axes.set(
        title=title,
        xlabel=x,
        ylabel=y,
        xlim=section.axes[0][[0, -1]],
        ylim=section.axes[1][[0, -1]],
    )


def thinned(states: Array) -> Array:
    """As many of the states as can be told apart in a figure."""
    if len(states) <= _MOST_POINTS:
        return states
    return states[sample_rows(len(states), _MOST_POINTS)]


def mark_data(axes: Axes, section: Section, states: Array) -> None:
    shown = section.project(thinned(states))
    name = "data" if len(shown) == len(states) else f"{len(shown)} of {len(states)} states"
    size = float(np.clip(1500 / len(shown), 3, 12))
    axes.scatter(
        shown[:, 0],
        shown[:, 1],
        s=size,
        c="white",
        edgecolors="black",
        linewidths=0.3,
        label=name,
        zorder=3,
    )
