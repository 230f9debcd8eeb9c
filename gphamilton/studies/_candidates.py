"""The candidates that ``select_kernel`` builds, and which of them neighbour each other."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import gpflow
import numpy as np
from gpflow.kernels import Kernel, Matern52, RationalQuadratic, SquaredExponential

from .._tf import deep_copy
from .._types import Angles, MeanFunction
from ..data import FieldData, Trajectories, as_angles
from ..errors import AngleWarning, DataError
from ..gp import EnergyModel, describe_kernel, engine_of
from ..gp.exact import HamiltonianGP, suits_exact
from ..gp.sparse import SparseHamiltonianGP
from ..gp.trajectory import TrajectoryGP
from ..kernels import central, mechanical, pairwise, separable
from ..kernels._internal import smooth, user_rules
from ..prior import checked_structure
from ..structures import Canonical, Dissipative, Structure
from ._couplings import likely_pairs

Kernels = Sequence[Kernel] | Mapping[str, Kernel]

_GENERAL = "H(q, p)"
_SEPARABLE = "V(q) + T(p)"
_MECHANICAL = "V(q) + pᵀM(q)p"
_CONSTANT_MASS = "V(q) + pᵀMp"
_PAIRWISE, _CENTRAL = "Σ V(qi, qj) + pᵀMp", "V(r) + pᵀMp"
_BODIES = {f"Σ V(distances of {n} bodies) + pᵀMp": n for n in (2, 3, 4)}
_FLEXIBLE = (_CONSTANT_MASS, _SEPARABLE, _MECHANICAL, _GENERAL)
_SMOOTH, _RATIONAL, _MATERN = "", "rational quadratic", "Matérn"
_BASES = {_SMOOTH: SquaredExponential, _RATIONAL: RationalQuadratic, _MATERN: Matern52}
_PRECISE = 1e-6  # a noise variance, as a share of the data's mean square

_GUESS_COST = 2.0  # nats against each guess, and against friction, in the candidates' prior

# Over less than a third of a turn, a period of 2π could win only by chance.
_LEAST_TURN = 2 * np.pi / 3


@dataclass(frozen=True)
class Candidate:
    form: str
    angles: tuple[int, ...] = ()
    base: str = _SMOOTH
    noise: str = "shared"
    dissipative: bool = False
    pairs: tuple[tuple[int, int], ...] | None = None  # of a pairwise form; by default all

    def has_kernel_of(self, other: "Candidate") -> bool:
        return replace(self, noise=other.noise, dissipative=other.dissipative) == other


class SearchSpace:
    """The candidates to choose among: our own forms, or the user's kernels."""

    def __init__(
        self,
        data: FieldData | Trajectories,
        angles: Angles,
        candidates: Kernels | None,
        mean_function: MeanFunction | None,
        structure: Structure | None,
        max_gap: float | None = None,
    ) -> None:
        self.names, self.mean_function, self.max_gap = data.names, mean_function, max_gap
        self.d, self.structure = len(self.names) // 2, structure
        if not isinstance(chosen := checked_structure(structure), Dissipative):
            chosen._check(len(self.names))
        # Only Hamilton's equations split the coordinates into positions and momenta.
        self.mechanical = isinstance(chosen, Canonical)
        states = data.Z if isinstance(data, FieldData) else np.vstack([z for _, z in data])
        self.known_angles = as_angles(angles, self.names)
        ranges = np.nanmax(states, axis=0) - np.nanmin(states, axis=0)
        wide = np.flatnonzero(ranges[: self.d if self.mechanical else 0] > _LEAST_TURN)
        self.possible_angles = tuple(
            i for i in wide.tolist() if i not in self.known_angles + data.degrees
        )
        self.own = None if candidates is None else _named(candidates, self.names)
        self._rules = [user_rules(kernel) for kernel in (self.own or {}).values()]  # for workers
        if self.own and self.known_angles and isinstance(data, FieldData):
            raise DataError("angles shapes the built-in candidates; do not pass it with candidates")

    def first(self) -> Candidate:
        return Candidate(next(iter(self.own)) if self.own else _GENERAL, self.known_angles)

    def observation_models(self, candidate: Candidate) -> Iterator[Candidate]:
        """The same kernel, with the data explained in another way."""
        yield replace(candidate, noise="shared" if candidate.noise != "shared" else "per_component")
        if self.structure is None:
            yield replace(candidate, dissipative=not candidate.dissipative)

    def forms(self, candidate: Candidate) -> list[list[Candidate]]:
        """Other forms of the energy, in rounds. The likely winners come first and set the bar."""
        if self.own:
            return [[replace(candidate, form=name) for name in self.own]]
        if not self.mechanical:
            return []
        plain, periodic = self.known_angles, self.known_angles or self.possible_angles
        rounds = [
            [(_CONSTANT_MASS, plain), (_MECHANICAL, periodic)],
            [
                (_SEPARABLE, plain),
                (_MECHANICAL, plain),
                (_CONSTANT_MASS, periodic),
                (_GENERAL, periodic),
                (_GENERAL, plain),
            ],
        ]
        # Distances are in two or three dimensions, and have no angles.
        radial = [form for form, n in _BODIES.items() if self.d in (2 * n, 3 * n)]
        if self.d in (2, 3):
            radial.append(_CENTRAL)
        first = [(_PAIRWISE, plain)] if self.d > 2 else []
        rounds[0][:0] = first + [(form, ()) for form in radial if not plain]
        bare = replace(candidate, base=_SMOOTH, pairs=None)
        return [[replace(bare, form=f, angles=a) for f, a in pairs] for pairs in rounds]

    def pruned(self, candidate: Candidate, model: EnergyModel | None) -> list[Candidate]:
        """From a fit over all pairs of positions, candidates with those that seem to interact."""
        if self.own or model is None or candidate.form != _PAIRWISE or candidate.pairs is not None:
            return []
        return [replace(candidate, pairs=pairs) for pairs in likely_pairs(model)]

    def bases(self, candidate: Candidate, model: EnergyModel | None) -> list[Candidate]:
        """The same form with another smoothness. Precise data suit a Matérn only if they prefer a
        rational quadratic to a squared exponential, so for them that comes first."""
        if self.own or model is None or candidate.form not in _FLEXIBLE:
            return []
        scale = engine_of(model).solver.scales.noise_scale.mean()
        is_precise = np.max(model.noise_variance) < _PRECISE * scale
        others = [_RATIONAL] if is_precise and candidate.base == _SMOOTH else list(_BASES)
        return [replace(candidate, base=base) for base in others]

    def neighbours(self, candidate: Candidate) -> Iterator[Candidate]:
        """The kernels that differ in their form, or in one angle."""
        for form in self.own or (_FLEXIBLE if self.mechanical else ()):
            yield replace(candidate, form=form, pairs=None)
        if not self.own and candidate.form in (*_FLEXIBLE, _PAIRWISE):
            for i in self.possible_angles:
                yield replace(candidate, angles=tuple(sorted({*candidate.angles} ^ {i})))

    def richer(self, candidate: Candidate) -> Iterator[Candidate]:
        """Forms that contain this one, and the same with no guessed angle."""
        if candidate.form not in _FLEXIBLE:
            yield replace(candidate, form=_CONSTANT_MASS, pairs=None)
        yield replace(candidate, form=_GENERAL, pairs=None)
        yield replace(candidate, angles=self.known_angles)

    def guesses(self, candidate: Candidate) -> int:
        """The angles that the user did not name, and another base. Each counts as a parameter."""
        return len(set(candidate.angles) - set(self.known_angles)) + (candidate.base != _SMOOTH)

    def log_prior(self, candidate: Candidate) -> float:
        """Of the candidate itself, up to a constant."""
        return -_GUESS_COST * (self.guesses(candidate) + candidate.dissipative)

    def label(self, candidate: Candidate) -> str:
        angles = " and ".join(self.names[i] for i in candidate.angles)
        pairs = ", ".join(f"{self.names[i]}–{self.names[j]}" for i, j in candidate.pairs or ())
        form = f"{candidate.form} over {pairs}" if pairs else candidate.form
        periodic = f"periodic in {angles}" if angles else ""
        return ", ".join(filter(None, [form, periodic, candidate.base]))

    def structure_name(self, candidate: Candidate) -> str:
        return (
            "Dissipative"
            if candidate.dissipative
            else type(checked_structure(self.structure)).__name__
        )

    def model(self, candidate: Candidate, data: FieldData | Trajectories) -> EnergyModel:
        mean_function, structure = deep_copy((self.mean_function, self.structure))
        options: dict[str, Any] = {
            "noise": candidate.noise,
            "structure": Dissipative() if candidate.dissipative else structure,
        }
        if isinstance(data, FieldData):
            cls = HamiltonianGP if suits_exact(data) else SparseHamiltonianGP
            return cls(data, self._kernel(candidate), mean_function, **options)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", AngleWarning)  # the search tries angles itself
            return TrajectoryGP(
                data,
                self._kernel(candidate),
                mean_function,
                angles=candidate.angles,
                max_gap=self.max_gap,
                **options,
            )

    def _kernel(self, candidate: Candidate) -> Kernel:
        if self.own:
            return deep_copy(self.own[candidate.form])
        if candidate.form == _PAIRWISE:
            return pairwise(self.d, candidate.angles, pairs=candidate.pairs)
        if candidate.form not in _FLEXIBLE:
            return central(self.d, bodies=_BODIES.get(candidate.form, 1))
        base = _BASES[candidate.base]
        if candidate.form == _GENERAL:
            return smooth(range(len(self.names)), candidate.angles, base)
        if candidate.form == _SEPARABLE:
            return separable(self.d, candidate.angles, base=base)
        return mechanical(
            self.d, candidate.angles, constant_mass=candidate.form == _CONSTANT_MASS, base=base
        )


def _named(candidates: Kernels, coordinates: tuple[str, ...]) -> dict[str, Kernel]:
    kernels = list(candidates.values()) if isinstance(candidates, Mapping) else candidates
    if (
        not isinstance(kernels, list | tuple)
        or not kernels
        or not all(isinstance(k, gpflow.kernels.Kernel) for k in kernels)
    ):
        raise DataError(
            f"candidates must be a list or a dictionary of GPflow kernels, got {candidates!r}"
        )
    if isinstance(candidates, Mapping):
        return {str(name): kernel for name, kernel in candidates.items()}
    return {
        f"{i}: {describe_kernel(kernel, coordinates)}": kernel for i, kernel in enumerate(kernels)
    }
