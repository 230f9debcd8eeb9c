"""A fitted molecule in use: the calculator, frequencies, figures, the report and the commands."""

import ase.io
import numpy as np
import pandas as pd
import pytest
from ase import Atoms, units
from ase.calculators.emt import EMT
from ase.md import VelocityVerlet
from ase.optimize import BFGS
from ase.vibrations import Vibrations
from numpy.testing import assert_allclose
from scipy.spatial.distance import pdist

import gphamilton as gh
from gphamilton.cli import main
from gphamilton.gp import engine_of
from gphamilton.plots.molecule import Scan
from tests.molecules import fitted, heated, rattled, relaxed
from tests.reference import jacobian


def at_rest(name, count=20, seed=0):
    return rattled(relaxed(name), count, 0.06, seed)


@pytest.fixture(scope="module")
def water():
    return gh.fit(at_rest("H2O"))


def test_the_calculator_gives_the_models_predictions_and_errors_only_when_asked():
    result, calculator = fitted("CH3OH"), gh.to_ase(fitted("CH3OH"))
    for atoms in rattled("CH3OH", 2, seed=1).to_atoms():
        atoms.calc = calculator
        (forces, variances), (energy, variance) = result.predict_y(atoms), result.predict_f(atoms)
        assert_allclose(atoms.get_forces().ravel(), forces[0], atol=1e-7)
        assert_allclose(atoms.get_potential_energy(force_consistent=True), energy, atol=1e-7)
        assert set(calculator.results) == {"energy", "free_energy", "forces"}
        assert_allclose(calculator.get_property("forces_std", atoms).ravel() ** 2, variances[0])
        noise = engine_of(result.best).posterior().prior.energy_noise
        assert_allclose(calculator.get_property("energy_std") ** 2, variance + noise)


def test_its_forces_are_its_energys_gradient():
    (atoms,) = rattled("CH3OH", 1, seed=1).to_atoms()
    atoms.calc = gh.to_ase(fitted("CH3OH"))
    forces, start = atoms.get_forces(), atoms.positions.ravel().copy()

    def energy(state):
        atoms.positions = state.reshape(-1, 3)
        return atoms.get_potential_energy()

    assert_allclose(-np.ravel(jacobian(energy, start, 1e-4)), forces.ravel(), atol=1e-4)


def test_ase_relaxes_and_conserves_energy_as_the_time_step_allows(water, tmp_path):
    frame, scatter = at_rest("H2O")[0], []
    atoms = heated(frame, gh.to_ase(water), 0)
    BFGS(atoms, logfile=None, trajectory=tmp_path / "a.traj").run(1e-4)
    assert_allclose(pdist(atoms.positions), pdist(relaxed("H2O").positions), atol=2e-3)
    assert_allclose(gh.read_frames(tmp_path / "a.traj").energies[-1], atoms.get_potential_energy())
    for step in (0.4, 0.2):
        moving = heated(gh.Frames(atoms.numbers, atoms.positions), atoms.calc, 100)
        run = VelocityVerlet(moving, step * units.fs)
        scatter.append(np.std([moving.get_total_energy() for _ in run.irun(int(100 / step))]))
    assert 3.5 < scatter[0] / scatter[1] < 4.5


def test_it_warns_once_on_leaving_the_data():
    (atoms,) = rattled("CH3OH", 1, seed=1).to_atoms()
    atoms.calc = gh.to_ase(fitted("CH3OH"))
    with pytest.warns(gh.GPHamiltonWarning, match="left what the data support") as caught:
        for length in np.linspace(1.4, 0.5, 30):
            atoms.set_distance(0, 1, length)
            atoms.get_forces()
    assert len(caught) == 1


def test_it_refuses_other_atoms_and_crystals_and_takes_an_empty_box(water):
    (atoms,) = at_rest("H2O", 1).to_atoms()
    atoms.calc = calculator = gh.to_ase(water)
    energy = atoms.get_potential_energy()
    atoms.cell, atoms.pbc = [12, 12, 12], True
    atoms.positions -= atoms.positions.mean(axis=0)
    atoms.wrap()
    assert_allclose(atoms.get_potential_energy(), energy, atol=1e-7)
    atoms.cell = [3, 3, 3]
    for given, message in [
        (atoms, "is periodic"),
        (Atoms("H2"), "is H2,"),
        (Atoms("OH2"), "one place"),
    ]:
        with pytest.raises(gh.DataError, match=message):
            calculator.get_forces(given)
    with pytest.raises(gh.DataError, match="fitted to a molecule's frames"):
        gh.to_ase(gh.HamiltonianGP(gh.systems.pendulum().sample(5, seed=0)))


def true_frequencies(name, count, folder):
    atoms = relaxed(name).copy()
    atoms.calc = EMT()
    vibrations = Vibrations(atoms, name=folder / name, delta=1e-3)
    vibrations.run()
    return vibrations.get_frequencies().real[-count:]


@pytest.mark.parametrize(("name", "count"), [("H2O", 3), ("N2", 1)])
def test_frequencies_are_ases_for_the_truth_without_rigid_motions(name, count, tmp_path):
    table, truth = gh.modes(gh.fit(at_rest(name, 10))), true_frequencies(name, count, tmp_path)
    assert table.attrs["units"] == {"frequency": "cm⁻¹"} and table.stable.all()
    assert np.all(np.abs(table.frequency - truth) < 4 * table.frequency_std + 0.05)
    assert np.all(table.frequency_std < 0.1 * truth)
    assert "cm⁻¹" in gh.plots.modes(table).axes[0].get_xlabel()


@pytest.mark.slow
def test_their_errors_are_the_scatter_of_refits_to_noisy_forces():
    """With the kernel held, and noise far above what it leaves open."""
    frames, rng = at_rest("N2", 10), np.random.default_rng(0)
    kernel, tables = gh.fit(frames).best.kernel, []
    along = np.diff(frames.positions, axis=1) * [[-1], [1]]
    along /= np.linalg.norm(along, axis=(1, 2), keepdims=True)
    for _ in range(40):
        noisy = gh.Frames(
            [7, 7], frames.positions, frames.forces + rng.normal(0, 0.05, (10, 1, 1)) * along
        )
        tables.append(gh.modes(gh.HamiltonianGP(noisy, kernel, noise_variance=0.05**2)))
    values, errors = np.transpose([(own.frequency[0], own.frequency_std[0]) for own in tables])
    assert 0.7 < values.std() / errors.mean() < 1.25


@pytest.mark.parametrize(
    "coordinates", [[(1, 3), (0, 1, 3)], [(2, 0, 1, 3), (0, 1)], [(0, 3), (1, 3)], None]
)
def test_a_scan_sets_both_coordinates_as_ase_measures_them(coordinates):
    scan = Scan.over(fitted("CH3OH"), coordinates, None, None, 4)
    wanted = np.column_stack([values.ravel() for values in np.meshgrid(*scan.axes)])
    assert not scan.are_blank.any()
    for state, values in zip(scan.grid, wanted, strict=True):
        atoms = Atoms(positions=state.reshape(-1, 3))
        for own, value in zip(scan.coordinates, values, strict=True):
            measure = {2: atoms.get_distance, 3: atoms.get_angle, 4: atoms.get_dihedral}
            assert abs((measure[len(own.atoms)](*own.atoms) - value + 180) % 360 - 180) < 2e-3
        assert_allclose(atoms.get_distance(0, 2), np.linalg.norm(scan.base[:3] - scan.base[6:9]))


def test_the_map_names_its_axes_and_leaves_impossible_geometries_blank(water):
    ridge = gh.HamiltonianRidge.from_gp(water.best)
    figure = gh.plots.uncertainty_map(water, ridge, coordinates=[(0, 1), (1, 0, 2)], resolution=6)
    mean, estimate = (axes.collections[0].get_array() for axes in figure.axes[:2])
    assert_allclose(mean, estimate, atol=1e-4)
    assert figure.axes[0].get_xlabel() == "distance O0–H1 (Å)"
    figure = gh.plots.uncertainty_map(
        water, coordinates=[(0, 1), (2, 1)], limits=(0.8, 3), resolution=6
    )
    assert 0 < np.ma.count_masked(figure.axes[0].collections[0].get_array()) < 30
    for coordinates, message in ([(0, 7), (0, 1)], "from 0 to 2"), ([(0, 1), (1, 0)], "differ"):
        with pytest.raises(gh.DataError, match=message):
            gh.plots.uncertainty_map(water, coordinates=coordinates)


def test_the_drawing_colours_each_atom_by_its_error():
    result = fitted("CH3OH")
    variances = gh.diagnose(result).variances[:, :18].reshape(-1, 6, 3)
    bonds, dots = gh.plots.atoms(result).axes[0].collections
    assert len(bonds.get_segments()) == 5
    assert_allclose(dots.get_array(), 1e3 * np.sqrt(variances.mean(axis=(0, 2))))
    lengthscales = gh.plots.hyperparameters(result).axes[0].lines[0].get_xdata()
    assert_allclose(lengthscales, np.exp(result.best.kernel.log_lengthscales))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["H2O", "N2"])
def test_the_commands_go_from_a_file_to_a_report_and_predictions(
    name, tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(tmp_path)
    test = at_rest(name, 4, seed=1)
    ase.io.write("train.xyz", [Atoms("H"), *at_rest(name).to_atoms()])
    ase.io.write("new.xyz", gh.Frames(test.numbers, test.positions).to_atoms())
    assert main(["fit", "train.xyz", "-o", "out"]) == 0
    page = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert "Not available" not in page and page.count("<img") == (5 if name == "H2O" else 4)
    assert all(words in page for words in ("cm⁻¹", "gh.read_frames(", "isolated atom left out"))
    for output in ("a.xyz", "a.csv"):
        assert main(["predict", "out/model.gph", "new.xyz", "-o", output]) == 0
    found, table = gh.read_frames("a.xyz"), pd.read_csv("a.csv")
    assert_allclose(found.forces, test.forces, atol=0.05)
    assert_allclose(table.energy, test.energies, atol=0.01)
    errors = ase.io.read("a.xyz", 0).arrays["forces_std"].ravel()
    assert_allclose(table.filter(regex="^f.*_std").iloc[0], errors, atol=1e-7)
    assert main(["fit", "train.xyz", "-o", "other", "--select"]) != 0
    assert "--select does not apply" in capsys.readouterr().err
