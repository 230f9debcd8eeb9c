"""Frames whose truth is one of ASE's own calculators."""

from functools import cache

import ase.build
import ase.units
import numpy as np
from ase.calculators.emt import EMT
from ase.optimize import BFGS
from scipy.spatial.transform import Rotation

import gphamilton as gh
from gphamilton.molecules import bond_graph, usual_distances


@cache
def relaxed(name):
    """The geometry of ASE's database, where it is a minimum of the effective medium theory."""
    atoms = ase.build.molecule(name, calculator=EMT())
    BFGS(atoms, logfile=None).run(1e-6)
    return atoms


def computed(images):
    """Frames with the forces and energies of the effective medium theory."""
    images = images.to_atoms() if isinstance(images, gh.Frames) else images
    for atoms in images:
        atoms.calc = EMT()
    results = zip(
        *((a.positions, a.get_forces(), a.get_potential_energy()) for a in images), strict=True
    )
    return gh.Frames(images[0].numbers, *results)


def rattled(molecule, count, size=0.05, seed=0):
    """Frames about a geometry, which may be given by name, each turned and moved at random."""
    atoms = ase.build.molecule(molecule) if isinstance(molecule, str) else molecule
    rng = np.random.default_rng(seed)
    positions = atoms.positions + rng.normal(0, size, (count, len(atoms), 3))
    turns = Rotation.random(count, random_state=rng).as_matrix()
    return computed(gh.Frames(atoms.numbers, positions @ turns + rng.normal(size=(count, 1, 3))))


@cache
def fitted(name, count=20):
    """Shared among tests, which must not change it."""
    return gh.fit(rattled(name, count))


def heated(frame, calculator, kelvin):
    (atoms,) = frame.to_atoms()
    deviations = np.sqrt(atoms.get_masses() * ase.units.kB * kelvin)[:, None]
    atoms.set_momenta(np.random.default_rng(0).normal(0, deviations, (len(atoms), 3)))
    atoms.calc = calculator
    return atoms


def bond_stretch(frames, path):
    """The longest that any bond becomes on a path, over its usual length in the frames."""
    usual = usual_distances(frames.positions)
    i, j = np.transpose(bond_graph(frames.numbers, usual).edges)
    path = np.asarray(path)
    return np.max(np.linalg.norm(path[:, i] - path[:, j], axis=2) / usual[i, j])
