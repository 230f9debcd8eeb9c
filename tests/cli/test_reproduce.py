import pandas as pd
import pytest

from gphamilton import experiments
from gphamilton.cli import main
from gphamilton.cli._arguments import EXPERIMENTS


def test_every_experiment_has_a_name():
    assert {case.experiment for case in experiments.CASES} | {"convergence"} == set(EXPERIMENTS)


@pytest.mark.filterwarnings("ignore::gphamilton.errors.GPHamiltonWarning")
@pytest.mark.slow
def test_resumes_after_an_interrupt(tmp_path, monkeypatch):
    seeds, run_case = [], experiments.run_case

    def interrupted_once(case, seed):
        seeds.append(seed)
        if seeds == [0, 1]:
            raise KeyboardInterrupt
        return run_case(case, seed)

    monkeypatch.setattr(experiments, "run_case", interrupted_once)
    command = ["reproduce", "henon-heiles", "--quick", "--seeds", "2", "-o", str(tmp_path)]
    assert (main(command), main(command)) == (130, 0)
    assert seeds == [0, 1, 1]
    table = pd.read_csv(tmp_path / "quick" / "results.csv")
    assert list(table.seed) == [0, 1] and (table.gp_error < table.ridge_cv_error).all()
    assert len(list((tmp_path / "quick").glob("*.png"))) == 2


def test_convergence(tmp_path, capsys):
    assert main(["reproduce", "convergence", "--quick", "-o", str(tmp_path)]) == 0
    assert "Slopes: RKHS -" in capsys.readouterr().out
    assert len(pd.read_csv(tmp_path / "quick" / "convergence.csv")) == 9
