"""What was released keeps working. The files compared with come from the released commits."""

import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import gphamilton as gh
from tests import interface

HERE = Path(__file__).parent


@pytest.fixture(params=["af1f2d6", "d707c78", "62a22a9"])
def released(request):
    return json.loads((HERE / f"interface-{request.param}.json").read_text(encoding="utf-8"))


def test_names_and_arguments(released):
    now = interface.names()
    for name, old in ((k, v) for k, v in released.items() if " " not in k):
        assert name in now
        if old is not None:
            # An argument that was required may have gained a default.
            heads = {new.rsplit(" ", 1)[0]: new for new in now[name]}
            old = [heads.get(each.removesuffix(" required"), each) for each in old]
            positional = [argument for argument in old if "POSITIONAL" in argument]
            assert now[name][: len(positional)] == positional, name
            assert set(old) <= set(now[name]), name
            assert {new for new in now[name] if new.endswith(" required")} <= set(released[name]), (
                name
            )


def test_commands_and_flags(released):
    now, old = interface.flags(), {k: v for k, v in released.items() if " " in k}
    for flag, (default, required, choices) in old.items():
        assert now[flag][:2] == [default, required] and set(choices) <= set(now[flag][2]), flag
    commands = {flag.split()[0] for flag in old}
    assert not any(now[flag][1] for flag in now.keys() - old if flag.split()[0] in commands)


def saved(version, kind):
    """The model in a released file, and what it predicted then."""
    stem = HERE / "io" / "files" / f"version-{version}"
    then = json.loads(Path(f"{stem}-predictions.json").read_text(encoding="utf-8"))[kind]
    return gh.load(f"{stem}-{kind}.gph"), then


MODELS = ["exact", "sparse", "trajectory"]


@pytest.mark.parametrize(
    ("version", "kind"),
    [
        *((1, kind) for kind in MODELS),
        *((3, kind) for kind in [*MODELS, "gradient", "detached", "ensemble"]),
        *((4, kind) for kind in ["member", "landscape", "draws", "molecule"]),
    ],
)
def test_saved_models_predict_as_they_did(version, kind):
    model, then = saved(version, kind)
    states, best = np.array(then["states"]), getattr(model, "best", model)
    assert_allclose(model.predict_field(states), then["field"], rtol=1e-4)
    assert_allclose(model.predict_energy(states), then["energy"], rtol=1e-4)
    assert_allclose(best.log_marginal_likelihood(), then["log_marginal_likelihood"], rtol=1e-6)


@pytest.mark.parametrize("kind", ["ridge", "ridge-cv"])
def test_saved_ridge_estimators_predict_as_they_did(kind):
    ridge, then = saved(3, kind)
    assert_allclose(ridge.predict(then["states"]), then["field"], rtol=1e-6)
    assert_allclose(ridge.predict_energy(then["states"]), then["energy"], rtol=1e-6)


def test_the_data_classes_keep_their_modules():
    from gphamilton.data import FieldData
    from gphamilton.recordings import Recording
    from gphamilton.trajectories import Trajectories

    assert (FieldData, Recording, Trajectories) == (gh.FieldData, gh.Recording, gh.Trajectories)


RIGS = ["mechanical", "driven", "varying-mass", "known-mass", "own-kernel", "rig-ensemble"]


@pytest.mark.parametrize(
    ("version", "kind"),
    [*((2, kind) for kind in RIGS), (3, "mechanical"), (3, "rig-ensemble"), (3, "modes")],
)
def test_saved_rigs_predict_as_they_did(version, kind, tmp_path):
    opened, then = saved(version, kind)
    states = np.array(then["states"])
    gh.save(opened, tmp_path / "again.gph")
    for model in (opened, gh.load(tmp_path / "again.gph")):
        best = getattr(model, "best", model)
        now = {
            "field": model.predict_field(states),
            "energy": model.predict_energy(states),
            "mass": model.predict_mass(np.hsplit(states, 2)[0]),
            "friction": model.predict_friction(states),
            "gains": best.gains,
            "delays": best.delays,
            "run": gh.simulate(model, model.data[0][:60], warmup=20).mean[-1],
            "log_marginal_likelihood": best.log_marginal_likelihood(),
        }
        for name, values in now.items():
            assert_allclose(values, then[name], rtol=1e-4, atol=1e-12, err_msg=name)
        assert best.choices == then["choices"] and best.fit_result is not None
        assert best.glitches == list(map(tuple, then["glitches"]))
