"""The candidates that ``select_kernel`` builds, and which of them neighbour each other."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from gpflow.kernels import Kernel, Matern52, RationalQuadratic, SquaredExponential

from ..._support.types import Angles, MeanFunction
from ..._tf import deep_copy
from ...data import FieldData, Trajectories, as_angles, has_field, spread
from ...errors import AngleWarning, DataError, catching
from ...gp import EnergyModel, FieldModel, describe_kernel, engine_of
from ...gp.exact import HamiltonianGP, suits_exact
from ...gp.sparse import SparseHamiltonianGP
from ...gp.trajectory import TrajectoryGP
from ...kernels import central, mechanical, pairwise, separable
from ...kernels._internal import oblique, smooth, user_rules
from ...prior import checked_structure, variance_of
from ...structures import Canonical, Dissipative, Structure, is_gradient
from .._couplings import likely_pairs
from ._springs import likely_springs, oriented

Candidates = Sequence[Kernel | EnergyModel] | Mapping[str, Kernel | EnergyModel]

_GENERAL = "H(q, p)"
_SEPARABLE = "V(q) + T(p)"
_MECHANICAL = "V(q) + pᵀM(q)p"
_CONSTANT_MASS = "V(q) + pᵀMp"
_PAIRWISE, _CENTRAL = "Σ V(qi, qj) + pᵀMp", "V(r) + pᵀMp"
_LATTICE, _ON_SITE = "Σ V(qi − qj) + pᵀMp", "Σ V(qi − qj) + Σ U(qi) + pᵀMp"
_OBLIQUE, _CROSSED = "H(q, p) on oblique axes", "H(q, p) on oblique axes and on its own"
_MOST_OBLIQUE = 4  # coordinates; the number of shears grows as their square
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
    """The candidates to choose among: our own forms, or the user's kernels and models."""

    def __init__(
        self,
        data: FieldData | Trajectories,
        angles: Angles,
        candidates: Candidates | None,
        mean_function: MeanFunction | None,
        structure: Structure | None,
        max_gap: float | None = None,
    ) -> None:
        self.names, self.mean_function, self.max_gap = data.names, mean_function, max_gap
        self.parameter_names = data.parameter_names if isinstance(data, FieldData) else ()
        self.has_field = not isinstance(data, FieldData) or has_field(data)
        self.d, self.structure = len(self.names) // 2, structure
        if not isinstance(chosen := checked_structure(structure), Dissipative):
            chosen._check(len(self.names))
        # Only Hamilton's equations split the coordinates into positions and momenta.
        self.mechanical = isinstance(chosen, Canonical)
        self.is_landscape = is_gradient(chosen) and isinstance(data, FieldData)
        states = data.Z if isinstance(data, FieldData) else np.vstack([z for _, z in data])
        self.known_angles = as_angles(angles, self.names)
        self.spread = spread(states)
        ranges = np.nanmax(states, axis=0) - np.nanmin(states, axis=0)
        wide = np.flatnonzero(ranges[: self.d if self.mechanical else 0] > _LEAST_TURN)
        self.possible_angles = tuple(
            i for i in wide.tolist() if i not in self.known_angles + data.degrees
        )
        self.own = None if candidates is None else _named(candidates, data)
        may_be_lattice = self.mechanical and self.d > 2 and not self.own
        self.springs = (
            likely_springs(data) if may_be_lattice and isinstance(data, FieldData) else ()
        )
        kernels = (getattr(each, "kernel", each) for each in (self.own or {}).values())
        self._rules = list(map(user_rules, kernels))  # for workers
        if self.own and self.known_angles and isinstance(data, FieldData):
            raise DataError("angles shapes the built-in candidates; do not pass it with candidates")

    def first(self) -> Candidate:
        general = Candidate(_GENERAL, self.known_angles)
        return self._own_candidates(general)[0] if self.own else general

    def observation_models(self, candidate: Candidate) -> Iterator[Candidate]:
        """The same kernel, with the data explained in another way. A model is taken as it is,
        and energies alone say nothing of the field's noise or of friction."""
        if self._own_model(candidate) is not None or not self.has_field:
            return
        yield replace(candidate, noise="shared" if candidate.noise != "shared" else "per_component")
        if self.structure is None:
            yield replace(candidate, dissipative=not candidate.dissipative)

    def forms(self, candidate: Candidate) -> list[list[Candidate]]:
        """Other forms of the energy, in rounds. The likely winners come first and set the bar."""
        if self.own:
            return [self._own_candidates(candidate)]
        if not self.mechanical:  # a landscape's coordinates need not follow its valleys
            may_slant = self.is_landscape and 1 < len(self.names) <= _MOST_OBLIQUE
            forms = (_OBLIQUE, _CROSSED) if may_slant and not self.known_angles else ()
            return [[replace(candidate, form=form) for form in forms]]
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
        lattices = self._shared(replace(bare, angles=plain), self.springs)
        return [
            lattices,
            *([replace(bare, form=f, angles=a) for f, a in pairs] for pairs in rounds),
        ]

    def pruned(self, candidate: Candidate, model: EnergyModel | None) -> list[Candidate]:
        """From a fit over all pairs of positions, candidates with those that seem to interact:
        with a potential for each pair, and with one for them all."""
        if self.own or model is None or candidate.form != _PAIRWISE or candidate.pairs is not None:
            return []
        found = likely_pairs(model)
        shared = [each for pairs in found for each in self._shared(candidate, pairs)]
        return [*shared, *(replace(candidate, pairs=pairs) for pairs in found)]

    def bases(self, candidate: Candidate, model: EnergyModel | None) -> list[Candidate]:
        """The same form with another smoothness. Precise data suit a Matérn only if they prefer a
        rational quadratic to a squared exponential, so for them that comes first."""
        if self.own or model is None or candidate.form not in (*_FLEXIBLE, _OBLIQUE, _CROSSED):
            return []
        scale = engine_of(model).solver.scales.noise_scale.mean()
        is_precise = np.max(model.noise_variance) < _PRECISE * scale
        others = [_RATIONAL] if is_precise and candidate.base == _SMOOTH else list(_BASES)
        return [replace(candidate, base=base) for base in others]

    def neighbours(self, candidate: Candidate) -> Iterator[Candidate]:
        """The kernels that differ in their form, or in one angle."""
        yield from self._own_candidates(candidate)
        for form in _FLEXIBLE if self.mechanical and not self.own else ():
            yield replace(candidate, form=form, pairs=None)
        if not self.own and candidate.form in (*_FLEXIBLE, _PAIRWISE):
            for i in self.possible_angles:
                yield replace(candidate, angles=tuple(sorted({*candidate.angles} ^ {i})))

    def richer(self, candidate: Candidate) -> Iterator[Candidate]:
        """Forms that contain this one, and the same with no guessed angle."""
        if self.mechanical and candidate.form not in _FLEXIBLE:
            yield replace(candidate, form=_CONSTANT_MASS, pairs=None)
        yield replace(candidate, form=_GENERAL, pairs=None)
        yield replace(candidate, angles=self.known_angles)

    def guesses(self, candidate: Candidate) -> int:
        """The angles that the user did not name, and another base. Each counts as a parameter."""
        return len(set(candidate.angles) - set(self.known_angles)) + (candidate.base != _SMOOTH)

    def log_prior(self, candidate: Candidate) -> float:
        """The log prior of the candidate itself, up to a constant."""
        return -_GUESS_COST * (self.guesses(candidate) + candidate.dissipative)

    def label(self, candidate: Candidate) -> str:
        angles = " and ".join(self.names[i] for i in candidate.angles)
        pairs = ", ".join(f"{self.names[i]}–{self.names[j]}" for i, j in candidate.pairs or ())
        form = f"{candidate.form} over {pairs}" if pairs else candidate.form
        if not self.own and not self.mechanical:
            form = form.replace("q, p", ", ".join(self.names))
        periodic = f"periodic in {angles}" if angles else ""
        return ", ".join(filter(None, [form, periodic, candidate.base]))

    def structure_name(self, candidate: Candidate) -> str:
        if (own := self._own_model(candidate)) is not None:
            return type(own.structure).__name__
        return (
            "Dissipative"
            if candidate.dissipative
            else type(checked_structure(self.structure)).__name__
        )

    def model(self, candidate: Candidate, data: FieldData | Trajectories) -> EnergyModel:
        if (own := self._own_model(candidate)) is not None:
            return _rebuilt(own, data)
        mean_function, structure = deep_copy((self.mean_function, self.structure))
        options: dict[str, Any] = {
            "noise": candidate.noise,
            "structure": Dissipative() if candidate.dissipative else structure,
        }
        if isinstance(data, FieldData):
            cls = HamiltonianGP if suits_exact(data) else SparseHamiltonianGP
            return cls(data, self._kernel(candidate), mean_function, **options)
        with catching(AngleWarning):  # the search tries angles itself
            return TrajectoryGP(
                data,
                self._kernel(candidate),
                mean_function,
                angles=candidate.angles,
                max_gap=self.max_gap,
                **options,
            )

    def _shared(self, like: Candidate, pairs: tuple[tuple[int, int], ...]) -> list[Candidate]:
        """One potential for all these pairs, with and without one for the positions themselves."""
        if len(pairs) < 2 or len(like.angles) not in (0, self.d):
            return []
        return [replace(like, form=form, pairs=oriented(pairs)) for form in (_LATTICE, _ON_SITE)]

    def _own_model(self, candidate: Candidate) -> EnergyModel | None:
        own = (self.own or {}).get(candidate.form)
        return own if isinstance(own, EnergyModel) else None

    def _own_candidates(self, like: Candidate) -> list[Candidate]:
        """The user's kernels with the noise and the friction of this one, and the user's models."""
        return [
            Candidate(name, like.angles, noise=_noise_of(own))
            if isinstance(own, EnergyModel)
            else replace(like, form=name)
            for name, own in (self.own or {}).items()
        ]

    def _kernel(self, candidate: Candidate) -> Kernel:
        if self.own:
            return deep_copy(self.own[candidate.form])
        d, form, angles, count = self.d, candidate.form, candidate.angles, len(self.parameter_names)
        if form in (_PAIRWISE, _LATTICE, _ON_SITE):
            options = {"shared": form != _PAIRWISE, "on_site": form == _ON_SITE}
            return pairwise(d, angles, pairs=candidate.pairs, parameters=count, **options)
        if form in (_CENTRAL, *_BODIES):
            return central(d, bodies=_BODIES.get(form, 1), parameters=count)
        base = _BASES[candidate.base]
        if form == _OBLIQUE:
            return oblique(self.spread, count, base)
        if form in (_GENERAL, _CROSSED):
            general = smooth(range(len(self.names) + count), angles, base)
            return general if form == _GENERAL else oblique(self.spread, count, base) + general
        if form == _SEPARABLE:
            return separable(d, angles, base=base, parameters=count)
        return mechanical(
            d, angles, constant_mass=form == _CONSTANT_MASS, base=base, parameters=count
        )


def _noise_of(model: EnergyModel) -> str:
    return "per_component" if variance_of(model.likelihood).shape.rank else "shared"


def _rebuilt(model: EnergyModel, data: FieldData | Trajectories) -> EnergyModel:
    """A model of these data with copies of this one's parts, and so with its priors."""
    solver = engine_of(model).solver
    names = "kernel", "mean_function", "structure", "likelihood", *solver.PARAMETERS
    kernel, mean_function, structure, *others = deep_copy([getattr(model, name) for name in names])
    build: Callable[..., EnergyModel] = type(model)
    options = {"noise": _noise_of(model), "structure": structure, **solver.arguments}
    new = build(data, kernel, mean_function, **options)
    for name, part in zip(names[3:], others, strict=True):
        if part is not None and getattr(new, name) is not None:
            setattr(new, name, part)
    return new


def _named(
    candidates: Candidates, data: FieldData | Trajectories
) -> dict[str, Kernel | EnergyModel]:
    given = list(candidates.values()) if isinstance(candidates, Mapping) else candidates
    kind = FieldModel if isinstance(data, FieldData) else TrajectoryGP
    if (
        not isinstance(given, list | tuple)
        or not given
        or not all(isinstance(each, (Kernel, kind)) for each in given)
    ):
        raise DataError(
            "candidates must be a list or a dictionary of GPflow kernels, or of models of this "
            f"kind of data, got {candidates!r}"
        )
    if isinstance(candidates, Mapping):
        return {str(name): each for name, each in candidates.items()}
    names = data.names + getattr(data, "parameter_names", ())
    return {
        f"{i}: {describe_kernel(getattr(each, 'kernel', each), names)}": each
        for i, each in enumerate(given)
    }
