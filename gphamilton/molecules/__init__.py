"""Molecules: what the model of a force field needs to know of chemistry and geometry.

A molecule is the paper's model with H = Σ p²/2m + V(q) and the kinetic part known. Its frames are
fields and energies for ``HamiltonianGP``, with forces = −∇V, and its kernel says that

    V(q) = Σ_c Σ_g f_c(φ(q[g])),    f_c ~ GP(0, Matérn 7/2)

The g are fragments of the molecule: each bond; each atom with its neighbours; each bond with its
neighbours; the region within two bonds of each atom; and the whole. Fragments that look alike share
one function f_c, which has their symmetries (``_fragments.py``).

A fragment's features φ are its distances, the angles between its bonds, and its dihedrals. Each is
warped about its usual value; for a distance that gives (1 − (r/r₀)^−γ)/γ (``_features.py``). Each
has its own lengthscale and exponent γ. That makes hundreds of hyperparameters, which the marginal
likelihood fits under priors that pool those of one sort (``_fragmentation.py``).

This folder needs no TensorFlow. ``kernels/molecule/`` makes a GPflow kernel of it, whose
matrices come from the loops of ``kernels.Shared``, and ``gp/exact/_molecule.py`` has the fit.
"""

from ._checks import flaws_of
from ._features import OF_ANGLE, OF_DIHEDRAL, measure, measures, warped, warped_by_exponent
from ._fragmentation import Fragmentation, Sort
from ._fragments import Fragments, fragments_of
from ._graph import bond_graph, usual_distances
from ._internal_coordinates import InternalCoordinate, softest_coordinates
from ._rigid import rigid_motions, without_rigid_part
from ._units import cause_of_mismatch, energy_units, length_units, size_of

__all__ = [
    "OF_ANGLE",
    "OF_DIHEDRAL",
    "Fragmentation",
    "Fragments",
    "InternalCoordinate",
    "Sort",
    "bond_graph",
    "cause_of_mismatch",
    "energy_units",
    "flaws_of",
    "fragments_of",
    "length_units",
    "measure",
    "measures",
    "rigid_motions",
    "size_of",
    "softest_coordinates",
    "usual_distances",
    "warped",
    "warped_by_exponent",
    "without_rigid_part",
]
