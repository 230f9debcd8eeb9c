"""Frames as they come: from arrays, from atoms and from files."""

from dataclasses import replace

import ase.build
import ase.io
import numpy as np
import pytest
from ase import Atoms, units
from ase.calculators.emt import EMT
from ase.constraints import FixAtoms
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import pdist

import gphamilton as gh
from tests.molecules import computed, rattled

KCAL = units.kcal / units.mol


@pytest.fixture
def frames(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return rattled("CH3OH", 8)


def assert_same(found, frames):
    assert_array_equal(found.numbers, frames.numbers)
    for name in ("positions", "forces", "energies"):
        assert_allclose(getattr(found, name), getattr(frames, name), atol=1e-7)


def test_frames_slice_and_join(frames):
    assert [len(frames[index]) for index in (3, -1, slice(2, 5), [0, 7], slice(0))] == [
        1,
        1,
        3,
        2,
        0,
    ]
    assert_same(frames[:3] + frames[3:], frames)
    assert_array_equal(np.asarray(frames)[2], frames.positions[2].ravel())
    both = frames + gh.Frames(frames.numbers, frames.positions[0])
    assert np.isnan(both.forces[-1]).all() and both.to_atoms()[-1].calc is None
    assert not frames.positions.flags.writeable and len(list(frames)) == 8


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"numbers": [6, 8, 1, 1, 1, 0.5]}, "atomic numbers"),
        ({"numbers": [6, 8]}, r"positions must have shape \[frames, 2, 3\]"),
        ({"energies": [1.0, 2.0]}, "energies for 2"),
        ({"positions": np.full((8, 6, 3), np.nan)}, "must be finite; see frames 0, 1"),
    ],
)
def test_bad_arrays_are_named(frames, change, message):
    with pytest.raises(gh.DataError, match=message):
        replace(frames, **change)


@pytest.mark.parametrize("name", ["a.xyz", "a.traj", "a.db", "a.xyz.gz", "at@1.xyz"])
def test_what_ase_writes_is_read_with_the_forces_on_fixed_atoms(frames, name):
    images = frames.to_atoms()
    for atoms in images if name == "a.traj" else ():  # its other writers zero them themselves
        atoms.set_constraint(FixAtoms([0]))
    ase.io.write(name, images)
    found = gh.read_frames(name)
    assert_same(found, frames)
    assert ("assumed to be in eV and Å" in repr(found)) == ("xyz" in name)


def test_stored_results_hold_through_a_new_box_but_not_a_move(frames):
    images = frames.to_atoms()
    for atoms in images:
        atoms.center(vacuum=5.0)
    assert_array_equal(gh.HamiltonianGP(images).data.energies, frames.energies)
    images[2].rattle(0.01)
    with pytest.raises(gh.DataError, match="in frame 2, the atoms have moved"):
        gh.HamiltonianGP(images)


def test_live_calculators_are_asked_without_the_constraints(frames):
    images, shared = frames.to_atoms(), EMT()
    for atoms in images:
        atoms.set_constraint(FixAtoms([0]))
        atoms.calc = shared
    assert_allclose(gh.HamiltonianGP(images).data.X, frames.forces.reshape(8, -1), atol=1e-12)


@pytest.mark.parametrize("key", ["force", "REF_forces", "dft_forces"])
def test_forces_under_other_names(frames, key):
    images = [Atoms(frames.numbers, positions) for positions in frames.positions]
    for atoms, forces, energy in zip(images, frames.forces, frames.energies, strict=True):
        atoms.arrays[key], atoms.info["REF_energy"] = forces, energy
    ase.io.write("a.xyz", images)
    if key == "dft_forces":
        with pytest.warns(gh.GPHamiltonWarning, match="for its 'dft_forces', pass forces_key"):
            gh.read_frames("a.xyz")
        with pytest.raises(gh.DataError, match=r"no 'nothing', only .*dft_forces"):
            gh.read_frames("a.xyz", forces_key="nothing")
    assert_same(gh.read_frames("a.xyz", forces_key=key if key == "dft_forces" else None), frames)


def test_units_are_converted_and_any_assumption_is_said(frames):
    forces, energies = frames.forces / KCAL, frames.energies / KCAL
    np.savez(
        "md17",
        nuclear_charges=frames.numbers,
        coords=frames.positions,
        forces=forces,
        energies=energies,
    )
    assert_same(gh.read_frames("md17.npz"), frames)
    np.savez("bare", z=frames.numbers, R=frames.positions, F=forces, E=energies[:, None])
    with pytest.warns(gh.GPHamiltonWarning, match="assumed to be in kcal/mol"):
        assert_same(gh.read_frames("bare.npz"), frames)
    atomic = gh.Frames(
        frames.numbers,
        frames.positions / units.Bohr,
        frames.forces * units.Bohr / units.Hartree,
        frames.energies / units.Hartree,
    )
    arrays = {"R": atomic.positions, "F": atomic.forces, "E": atomic.energies}
    np.savez("stated", z=frames.numbers, **arrays, r_unit=b"Bohr", e_unit="Hartree")
    assert_same(gh.read_frames("stated.npz"), frames)
    ase.io.write("a.traj", atomic.to_atoms())
    assert_same(gh.read_frames("a.traj", energy_unit="hartree", length_unit="Bohr"), frames)
    with pytest.raises(gh.DataError, match="energy_unit must be one of eV, kcal/mol"):
        gh.read_frames("a.traj", energy_unit="calories")
    with pytest.warns(gh.GPHamiltonWarning, match='length_unit="Bohr"'):
        gh.HamiltonianGP(atomic)


def test_other_atoms_are_left_out_and_counted_or_refused_by_number(frames):
    images = frames.to_atoms()
    ase.io.write("a.xyz", [Atoms("H"), Atoms("C"), *images])
    assert "2 frames of an isolated atom left out" in gh.read_frames("a.xyz").notes
    mixed = [*images[:2], images[2][::-1], *images[2:], ase.build.molecule("H2O")]
    ase.io.write("a.xyz", mixed)
    with pytest.warns(gh.GPHamiltonWarning, match=r"2 frames left out .* frames 2, 9"):
        assert_same(gh.read_frames("a.xyz"), frames)
    model = gh.HamiltonianGP(frames)
    with pytest.raises(gh.DataError, match="frame 2 has its atoms in another order"):
        model.predict_y(mixed)
    with pytest.raises(gh.DataError, match="frame 0 is H2O, but the model's molecule is CH4O"):
        model.update(rattled("H2O", 2))


def test_like_atoms_that_change_places_are_refused_by_number():
    frames = rattled("CH3CH2OH", 6)
    positions = frames.positions.copy()
    positions[4, [3, 8]] = positions[4, [8, 3]]
    with pytest.raises(gh.DataError, match="in frame 4, like atoms have changed places"):
        gh.HamiltonianGP(replace(frames, positions=positions))


def test_an_empty_box_is_not_periodic_even_where_it_cuts_the_molecule(frames):
    images = frames.to_atoms()
    for atoms in images:
        atoms.cell, atoms.pbc = [[10, 0, 0], [2, 10, 0], [0, 0, 12]], True
        atoms.wrap()
    assert max(pdist(atoms.positions).max() for atoms in images) > 8
    ase.io.write("a.xyz", images)
    found = gh.read_frames("a.xyz").positions
    assert_allclose(list(map(pdist, found)), list(map(pdist, frames.positions)), atol=1e-6)
    images[5].cell = [4, 4, 4]
    with pytest.raises(gh.DataError, match="frame 5 is periodic"):
        gh.fit(images)
    with pytest.raises(gh.DataError, match="frame 0 is periodic"):
        gh.fit(ase.build.bulk("Cu", cubic=True))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (None, "No such file"),
        (b"", "cannot read frames"),
        (b"3\n\nH 0 0 0\n", "cannot read frames"),
    ],
)
def test_unreadable_files(frames, tmp_path, content, message):
    if content is not None:
        (tmp_path / "a.xyz").write_bytes(content)
    with pytest.raises(gh.DataError, match=message):
        gh.read_frames("a.xyz")


def test_gradients_given_as_forces(frames):
    with pytest.warns(gh.GPHamiltonWarning, match="the forces seem to be gradients"):
        gh.HamiltonianGP(gh.Frames(frames.numbers, frames.positions, -frames.forces))


@pytest.mark.parametrize(
    ("factor", "cause"),
    [
        (1 / KCAL, "energies are in kcal/mol"),
        (1 / units.Hartree, "energies are in Hartree"),
        (-1, "forces are gradients"),
    ],
)
@pytest.mark.slow
def test_energies_that_contradict_the_forces(factor, cause):
    frames = rattled("H2O", 15)
    with pytest.warns(gh.GPHamiltonWarning, match=cause):
        gh.fit(replace(frames, energies=factor * frames.energies))


def test_a_net_force(frames):
    forces = frames.forces.copy()
    forces[3, 0] += 3.0
    with pytest.warns(gh.GPHamiltonWarning, match="net force is far from zero in frame 3,"):
        gh.HamiltonianGP(replace(frames, forces=forces))


def test_a_bond_that_breaks_is_named_and_fitted():
    images = rattled("H2O", 20).to_atoms()
    for atoms, length in zip(images[14:], np.linspace(1.2, 1.9, 6), strict=True):
        atoms.set_distance(0, 1, length, fix=0)
    with pytest.warns(gh.GPHamiltonWarning, match="breaks in frames 16, 17, 18, 19, .* O0 and H1"):
        result = gh.fit(computed(images))
    images[-1].set_distance(0, 1, 1.7, fix=0)
    truth = computed(images[-1:]).forces.reshape(1, -1)
    assert_allclose(result.predict_y(images[-1])[0], truth, atol=0.05 * np.abs(truth).max())


def test_what_frames_cannot_be_given_to(frames):
    for call, message in [
        (lambda: gh.fit(frames, hidden=1), "hidden does not apply"),
        (lambda: gh.fit(frames, structure=gh.structures.Canonical()), "no other structure"),
        (lambda: gh.fit(gh.Frames(frames.numbers, frames.positions)), "no forces and no energies"),
        (lambda: gh.HamiltonianGP(frames, noise="per_component"), "one noise"),
        (lambda: gh.HamiltonianGP(frames, gh.kernels.molecular(rattled("H2O", 1))), "is H2O"),
        (lambda: gh.SparseHamiltonianGP(frames), "for fit or HamiltonianGP"),
        (lambda: gh.select_kernel(frames), "for fit or HamiltonianGP"),
        (lambda: gh.HamiltonianRidge().fit(frames), "from_gp"),
        (lambda: gh.barriers(gh.HamiltonianGP(frames)), "not for a molecule"),
        (lambda: gh.rollout(gh.HamiltonianGP(frames), np.zeros(18), [0, 1]), "to_ase"),
    ]:
        with pytest.raises(gh.DataError, match=message):
            call()


def test_sizes_that_cannot_fit_are_refused_at_once(frames, monkeypatch):
    positions = np.random.default_rng(0).uniform(0, 20, (50, 600, 3))
    with pytest.raises(gh.TooLargeError, match=r"600 atoms.* Fit a part"):
        gh.fit(gh.Frames([6] * 600, positions, positions))
    with pytest.raises(gh.TooLargeError, match=r"40,000 frames are too many.* frames\[::"):
        gh.fit(frames[np.arange(40_000) % 8])
    monkeypatch.setattr("gphamilton.gp.exact._memory.available_bytes", lambda: 2**29)
    with pytest.raises(gh.TooLargeError, match=r"0.5 GB are available; fit fewer"):
        gh.fit(frames[np.arange(1000) % 8])
