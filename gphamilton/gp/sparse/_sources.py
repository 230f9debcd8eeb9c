"""Where the sparse model's data are: in memory, in Dask, or no longer at hand."""

import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from ...data import (
    EXTRAS,
    Array,
    FieldData,
    admitted,
    as_array,
    as_field_data,
    counted_from_one,
    implied_coordinates,
    named_fields,
    role_of,
    rows_of,
    sample_rows,
    stacked,
    standard_order,
    subsample,
    unchecked,
)
from ...errors import DataError
from ...prior import FlooredNoise, Level, Measured, Prior, PriorSpec, least_known, split_level
from ._sums import Reader, Sums, sums, traces

_Total = TypeVar("_Total")
SAMPLE = 20_000  # states: what is kept in memory of data that are elsewhere


class KnownErrors(NamedTuple):
    """The variance of each row, the noise that it belongs to, and the least for each noise."""

    rows: Array
    groups: Array
    least: Array


@dataclass(frozen=True, eq=False)
class Source:
    """Data in memory. ``local`` holds them all, and ``sample`` some in random order."""

    local: FieldData
    sample: FieldData
    count: int
    # How many times larger the data are that these stand for. The variance that a basis leaves
    # unexplained then counts that many times, so a fit to these ends near the fit to all.
    repeats: float = field(default=1.0, kw_only=True)

    @classmethod
    def of(cls, data: FieldData) -> "Source":
        return Source(data, subsample(data, SAMPLE), len(data.Z))

    def first(self, count: int) -> "Source":
        """A random ``count`` of the states; all of them if there are no more."""
        if count >= self.count:
            return self
        part = rows_of(self.sample, slice(count))
        return Source(part, self.sample, count, repeats=self.repeats * self.count / count)

    def total(self, function: Callable[[FieldData], _Total]) -> _Total:
        """The sum of ``function`` over parts of the data, which lack the level."""
        return function(self.split[1])

    @cached_property
    def split(self) -> tuple[Level | None, FieldData]:
        return split_level(self.local)

    @cached_property
    def sampled(self) -> Measured:
        return Measured.of(self.sample)

    @property
    def is_plain(self) -> bool:
        """Whether the sums of one part of the data hold whatever the other parts are."""
        return self.local.energies is None and self.local.field_std is None

    def levelled(self, prior: Prior) -> Prior:
        return replace(prior, level=self.split[0])

    def known_errors(self, spec: PriorSpec) -> KnownErrors | None:
        if self.local.field_std is None and self.local.energy_std is None:
            return None
        measured = Measured.of(self.split[1])
        groups = spec.noise_groups(measured.columns)
        return KnownErrors(measured.known, groups, least_known(spec, measured))

    def noise(self, prior: Prior) -> FlooredNoise:
        """The noise in use, by a pass over all the data."""
        prior, errors = self.levelled(prior), self.known_errors(prior.spec)
        totals, counts = self.traces(prior)
        return FlooredNoise.of_totals(
            prior, totals, counts, 0.0 if errors is None else errors.least
        )

    def sums(self, reader: Reader) -> Sums:
        return self.total(partial(sums, reader))

    def traces(self, prior: Prior) -> Array:
        """The ``trace`` and ``rows`` of the sums, which need no basis."""
        return self.total(partial(traces, prior))

    def gathered(self) -> FieldData:
        return self.local

    def plus(self, new: FieldData) -> "Source":
        return Source.of(stacked([self.local, new]))


@dataclass(frozen=True, eq=False)
class DaskSource(Source):
    """Data in Dask's hands, as delayed pairs (Z, X). ``local`` is the sample."""

    blocks: tuple[Any, ...] = ()

    @classmethod
    def from_blocks(cls, blocks: list[Any]) -> "DaskSource":
        import dask

        shapes = dask.compute(
            *(dask.delayed(_checked_shape)(block, i) for i, block in enumerate(blocks))
        )
        ends = np.cumsum([0, *(shape[0] for shape in shapes)])
        if not ends[-1]:
            raise DataError("the Dask data have no rows")
        rows, picks, order = sample_rows(ends[-1], SAMPLE), [], []
        for block, start, end in zip(blocks, ends, ends[1:], strict=False):
            order.append(np.flatnonzero((rows >= start) & (rows < end)))
            picks.append(dask.delayed(_pick)(block, rows[order[-1]] - start))
        back = np.argsort(np.concatenate(order))
        sample = as_field_data(
            [np.vstack(side)[back] for side in zip(*dask.compute(*picks), strict=True)]
        )
        filled = tuple(block for block, shape in zip(blocks, shapes, strict=True) if shape[0])
        return cls(sample, sample, int(ends[-1]), filled)

    def total(self, function: Callable[[FieldData], _Total]) -> _Total:
        import dask

        # Wrapped, so that it is sent to each worker once and Dask does not look inside it.
        shared = dask.delayed(_Task(function, rows_of(self.local, slice(0))), traverse=False)
        parts = [dask.delayed(_Task.run)(shared, block) for block in self.blocks]
        while len(parts) > 1:  # a fixed tree, so that the sum does not depend on the workers
            pairs = [
                dask.delayed(operator.add)(a, b)
                for a, b in zip(parts[::2], parts[1::2], strict=False)
            ]
            parts = pairs + parts[2 * len(pairs) :]
        return parts[0].compute()

    def gathered(self) -> FieldData:
        import dask

        task = _Task(lambda data: data, self.local)
        return stacked([task.run(block) for block in dask.compute(*self.blocks)])

    def plus(self, new: FieldData) -> "Source":
        import dask

        if extras := [name for name in EXTRAS if getattr(new, name) is not None]:
            raise DataError(f"data in Dask are states and fields alone, and take no {extras[0]}")
        return DaskSource.from_blocks([*self.blocks, dask.delayed((new.Z, new.X))])


@dataclass(frozen=True, eq=False)
class DetachedSource(Source):
    """The sums of data too many for a model file, at the parameters they were saved with."""

    theta: Array
    saved: Sums

    def sums(self, reader: Reader) -> Sums:
        unchanged = np.array_equal(reader.basis.prior.theta, self.theta)
        return self.saved if unchanged else super().sums(reader)

    def traces(self, prior: Prior) -> Array:
        unchanged = np.array_equal(prior.theta, self.theta)
        return np.array([self.saved.trace, self.saved.rows]) if unchanged else super().traces(prior)

    def total(self, function: Callable[[FieldData], _Total]) -> _Total:
        raise self._absent()

    def plus(self, new: FieldData) -> "Source":
        raise self._absent()

    def _absent(self) -> DataError:
        return DataError(
            f"this model was saved without its {self.count:,} states, so it can predict but not "
            "change; build a new one from the data with this one's kernel"
        )


def as_source(data: Any, has_momenta: bool) -> Source:
    """A source from a pair (Z, X) of anything or of Dask arrays, or a Dask data frame with named
    columns."""
    if isinstance(data, Source):
        return data
    if _is_dask(data) and hasattr(data, "columns"):
        return DaskSource.from_blocks(_frame_blocks(data))
    if isinstance(data, tuple | list) and len(data) == 2 and any(map(_is_dask, data)):
        return DaskSource.from_blocks(_array_blocks(*data))
    return Source.of(admitted(named_fields(data, has_momenta)))


@dataclass(frozen=True, eq=False)
class _Task:
    function: Callable[[FieldData], Any]
    like: FieldData  # gives the blocks their names

    def run(self, block: Sequence[Array]) -> Any:
        Z, X = _pick(block, slice(None))
        return self.function(unchecked(self.like, Z=Z, X=X))


def _is_dask(value: object) -> bool:
    return hasattr(value, "__dask_graph__") and hasattr(value, "to_delayed")


def _array_blocks(Z: Any, X: Any) -> list[Any]:
    import dask
    import dask.array

    sides = []
    for side, name in ((Z, "Z"), (X, "X")):
        if _is_dask(side) and hasattr(side, "columns"):
            order = standard_order(list(side.columns))
            side = side[list(side.columns[order])] if order else side
            side = side.astype(np.float64).to_dask_array(lengths=True)
        side = side if _is_dask(side) else dask.array.asarray(as_array(side, name))
        sides.append(side.compute_chunk_sizes() if np.isnan(side.shape).any() else side)
    Z, X = sides
    if Z.ndim != 2 or Z.shape != X.shape:
        raise DataError(f"Z has shape {Z.shape} and X has shape {X.shape}; both must be [N, D]")
    Z, X = (side.rechunk((Z.chunks[0], -1)).to_delayed().ravel() for side in (Z, X))
    return [dask.delayed((z, x)) for z, x in zip(Z, X, strict=True)]


def _frame_blocks(frame: pd.DataFrame) -> list[Any]:
    import dask

    roles = counted_from_one([role_of(column) for column in frame.columns])
    coordinates = implied_coordinates(roles) or ("q", "p")
    wanted = [*coordinates, *("d" + name for name in coordinates)]
    if any(roles.count(name) != 1 for name in wanted):
        raise DataError(
            f"the data frame needs one column each of {', '.join(wanted)}; it has "
            f"{', '.join(map(str, frame.columns))}"
        )
    ordered = frame[[frame.columns[roles.index(name)] for name in wanted]]
    return [dask.delayed(_halves)(part) for part in ordered.to_delayed()]


def _halves(frame: pd.DataFrame) -> list[Array]:
    return np.hsplit(frame.to_numpy(np.float64, na_value=np.nan, copy=True), 2)


def _pick(block: Sequence[Array], rows: slice | Array) -> tuple[Array, Array]:
    Z, X = (as_array(side, "a block")[rows] for side in block)
    return Z, X


def _checked_shape(block: Sequence[Array], number: int) -> tuple[int, ...]:
    try:
        Z, X = _pick(block, slice(None))
        if len(Z):  # a block may be wholly unobserved, though the data may not
            as_field_data((Z, np.where(np.isnan(X), 0, X)))
    except DataError as error:
        raise DataError(f"in block {number} of the Dask data, {error}") from None
    return np.shape(Z)
