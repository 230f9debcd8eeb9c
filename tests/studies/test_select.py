from concurrent.futures import ThreadPoolExecutor

import gpflow
import numpy as np
import pytest
from numpy.testing import assert_allclose

import gphamilton as gh
from tests.reference import coverage

pendulum = gh.systems.pendulum()
data = pendulum.sample(60, noise=0.05, seed=0)


@pytest.fixture(scope="module")
def selection():
    return gh.select_kernel(data)


def test_finds_the_angle_unasked_and_states_its_score(selection):
    table = selection.table
    assert (table.kernel[0], table.noise[0]) == ("V(q) + pᵀMp, periodic in q", "shared")
    assert_allclose(selection.best.predict_energy([1 + 2 * np.pi, 0.5], [1, 0.5])[0], 0, atol=1e-8)
    assert table.score.is_monotonic_decreasing
    assert_allclose(table.score, table.log_evidence - table.parameters / 2 * np.log(120))
    assert_allclose(table.log_evidence, [m.log_marginal_likelihood() for m in selection.models])
    assert "periodic in q" in selection._repr_html_()


def test_dropped_candidates_were_really_hopeless(selection):
    dropped = selection.table[selection.table.status == "dropped"]
    assert len(dropped) > 0
    for row in dropped.index:
        model = gh.HamiltonianGP(
            data, gpflow.utilities.deepcopy(selection.models[row].kernel), noise=dropped.noise[row]
        )
        assert -model.fit().loss - dropped.penalty[row] < selection.table.score[0]


def test_an_executor_gives_the_same_table(selection):
    with ThreadPoolExecutor(2) as pool:
        table = gh.select_kernel(data, executor=pool).table
    assert table.drop(columns="seconds").equals(selection.table.drop(columns="seconds"))


@pytest.mark.slow
def test_a_first_search_on_a_sample_changes_no_verdict(selection, monkeypatch):
    monkeypatch.setattr("gphamilton.studies.selection._select._LEAST_STATES", 15)
    monkeypatch.setattr("gphamilton.studies.selection._select._LEAST_SAMPLED", 30)
    rehearsed, names = gh.select_kernel(data), ["kernel", "noise", "structure"]
    both = selection.table.merge(rehearsed.table, on=names).dropna()
    assert rehearsed.table[names].iloc[0].equals(selection.table[names].iloc[0]) and len(both) > 2
    assert_allclose(both.score_y, both.score_x, atol=0.2)
    assert_allclose(both.integrated_evidence_y, both.integrated_evidence_x, atol=0.5)
    assert rehearsed.table.message.str.contains("behind on a sample").any()


def test_noise_model_and_known_angles():
    selection = gh.select_kernel(pendulum.sample(60, noise=[0.01, 0.2], seed=1), angles="q")
    assert selection.table.noise[0] == "per_component"
    assert selection.table.kernel.str.contains("periodic in q").all()
    T, truth = pendulum.sample(200, seed=2)
    assert coverage(*selection.best.predict_field(T), truth) >= 0.88


def test_a_failed_candidate_is_a_row_and_the_users_kernels_are_untouched():
    smooth = gpflow.kernels.SquaredExponential()
    selection = gh.select_kernel(
        data, candidates={"rough": gpflow.kernels.Matern12(), "smooth": smooth}
    )
    last = selection.table.iloc[-1]
    assert (last.kernel, last.status) == ("rough", "failed") and "no derivative" in last.message
    assert selection.table.kernel[0] == "smooth"
    assert smooth.lengthscales.numpy() == 1


def test_only_failures_are_an_error():
    with pytest.raises(gh.GPHamiltonError, match=r"every candidate failed.*no derivative"):
        gh.select_kernel(data, candidates=[gpflow.kernels.White()])


def test_many_states_are_searched_on_a_sample(monkeypatch):
    monkeypatch.setattr("gphamilton.gp.exact._memory._SLOW_ROWS", 150)
    monkeypatch.setattr("gphamilton.studies.selection._select._SAMPLED", 80)
    selection = gh.select_kernel(
        pendulum.sample(150, noise=0.05, seed=0), structure=gh.structures.Canonical()
    )
    assert selection.table.kernel[0] == "V(q) + pᵀMp, periodic in q" and len(selection.table) < 7
    assert isinstance(selection.best, gh.SparseHamiltonianGP) and len(selection.best.states) == 150
