import json
import os
import zipfile

import gpflow
import numpy as np
import pytest
import tensorflow as tf
import tensorflow_probability as tfp
from numpy.testing import assert_allclose, assert_array_equal

import gphamilton as gh
from tests.reference import FILES, problem

tfd, tfb, f64 = tfp.distributions, tfp.bijectors, np.float64


@pytest.fixture
def path(tmp_path):
    return tmp_path / "model.gph"


def round_trip(model, path):
    gh.save(model, path)
    return gh.load(path)


def rewrite(path, change):
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    document = json.loads(members["model.json"])
    change(document)
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in (members | {"model.json": json.dumps(document)}).items():
            archive.writestr(name, content)


def test_everything_comes_back(path):
    mean = gpflow.functions.Polynomial(2, 2) + gpflow.functions.Linear(np.ones((2, 1)))
    model, _, T = problem(2, noise=np.array([0.1, 0.2]), missing=0.2, mean_function=mean)
    gpflow.set_trainable(mean.add_1, False)
    model.kernel.variance = gpflow.Parameter(
        1.5,
        transform=tfb.Sigmoid(f64(1), f64(2)),
        prior=tfd.Normal(f64(0), 1),
        prior_on="unconstrained",
    )
    model.kernel.lengthscales = gpflow.Parameter([1, 2], transform=gpflow.utilities.positive(0.1))
    model.kernel.lengthscales.prior = tfd.Gamma(2.0, [3.0, 4.0])
    model.likelihood.variance.prior = tfd.TransformedDistribution(tfd.Normal(f64(0), 1), tfb.Exp())
    model.fit(maxiter=3)
    loaded = round_trip(model, path)
    assert_array_equal(loaded.predict_f(T), model.predict_f(T))
    assert_array_equal(loaded.predict_y(T), model.predict_y(T))
    assert loaded.training_loss() == model.training_loss()
    assert loaded.fit_result == model.fit_result
    assert str(loaded.summary()) == str(model.summary())
    assert loaded.fit(maxiter=3) == model.fit(maxiter=3)


def test_ridge_estimator(path):
    Z, X = gh.systems.pendulum().sample(10, seed=0)
    ridge = gh.HamiltonianRidge(eta=2.0, c=1e-3).fit(Z, X)
    loaded = round_trip(ridge, path)
    assert loaded.get_params() == ridge.get_params()
    assert_array_equal(loaded.predict_energy(Z), ridge.predict_energy(Z))


def test_own_mean_functions_need_the_decorator(path):
    class Spring(gpflow.functions.MeanFunction):
        def __init__(self, power, stiffness=1.0):
            self.power, self.stiffness = power, gpflow.Parameter(stiffness)

        def __call__(self, Z):
            return self.stiffness * Z[:, :1] ** self.power

    def kinetic(Z):
        return tf.square(Z[:, 1]) / 2

    for definition, mean in [(Spring, Spring(4, 0.3)), (kinetic, kinetic)]:
        model, _, T = problem(2, mean_function=mean)
        with pytest.raises(gh.ModelFileError, match=f"{definition.__name__}.*saveable"):
            gh.save(model, path)
        gh.saveable(definition)
        assert_array_equal(round_trip(model, path).predict_f(T), model.predict_f(T))


def test_a_class_that_would_load_differently_is_refused(path):
    @gh.saveable
    class Forgetful(gpflow.functions.MeanFunction):
        def __init__(self, power=2):
            self.exponent = power

        def __call__(self, Z):
            return Z[:, :1] ** self.exponent

    with pytest.raises(gh.ModelFileError, match="load differently"):
        gh.save(problem(2, mean_function=Forgetful(3))[0], path)
    assert not path.exists()


@pytest.mark.parametrize("fault", [OSError(28, "No space left on device"), KeyboardInterrupt()])
def test_a_failed_save_leaves_the_old_file(path, monkeypatch, fault):
    gh.save(problem(2)[0], path)
    before = path.read_bytes()

    def fail(descriptor):
        raise fault

    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises((gh.ModelFileError, KeyboardInterrupt)):
        gh.save(problem(4)[0], path)
    assert path.read_bytes() == before
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda d: d.update(version=99), "version 99.*upgrade"),
        (lambda d: d.update(format="other"), "not a gphamilton model"),
        (lambda d: d.pop("data"), "damaged"),
        (lambda d: d["parameters"].pop(), "damaged.*likelihood.variance"),
        (lambda d: d["kernel"].update({"class": "fractions.Fraction"}), "does not know"),
        (lambda d: d["kernel"].update({"class": "user.Mine"}), "'Mine'.*saveable"),
    ],
)
def test_wrong_content_is_refused(path, change, message):
    gh.save(problem(2)[0], path)
    rewrite(path, change)
    with pytest.raises(gh.ModelFileError, match=message):
        gh.load(path)


@pytest.mark.parametrize(
    "change",
    [
        lambda rig: rig.update(excluded=None),
        lambda rig: rig.update(excluded=rig["broken"], broken=rig["excluded"]),
        lambda rig: rig.update(is_fitted=None),
        lambda rig: rig["frame"].update(centre=0),
        lambda rig: rig["smoothed"].update(states=None),
    ],
)
def test_a_rig_with_a_part_missing_is_refused(path, change):
    path.write_bytes((FILES / "version-3-mechanical.gph").read_bytes())
    rewrite(path, lambda document: change(document["rig"]))
    with pytest.raises(gh.ModelFileError, match=r"damaged.* rig"):
        gh.load(path)


def test_missing_and_truncated_files(path):
    with pytest.raises(gh.ModelFileError, match="No such file"):
        gh.load(path)
    gh.save(problem(2)[0], path)
    path.write_bytes(path.read_bytes()[:-40])
    with pytest.raises(gh.ModelFileError, match="damaged"):
        gh.load(path)


def test_a_version_1_file_opens():
    """Never regenerate this file: it stands for those that users have saved."""
    model = gh.load(FILES / "version-1-exact.gph")
    twin, dense, T = problem(2, noise=np.array([0.1, 0.2]), missing=0.2)
    assert_array_equal(model.data.X, twin.data.X)
    assert_allclose(model.predict_f(T)[0][:, 0], dense.value(T)[0], rtol=1e-9)
    assert isinstance(model.kernel.lengthscales.prior, tfd.Gamma)
    assert not model.kernel.variance.trainable


def test_damaged_bytes_never_load_as_another_model(path):
    model, _, T = problem(2, count=4)
    gh.save(model, path)
    whole, rng, refused = path.read_bytes(), np.random.default_rng(0), 0
    for _ in range(150):
        content, place = bytearray(whole), rng.integers(len(whole))
        content[place] ^= 1 << rng.integers(8)
        path.write_bytes(content[: place if rng.random() < 0.2 else None])
        try:
            assert_array_equal(gh.load(path).predict_f(T), model.predict_f(T))
        except gh.ModelFileError:
            refused += 1
    assert refused > 75


@pytest.mark.parametrize("kind", ["1-exact", "1-sparse", "1-trajectory", "2-mechanical"])
@pytest.mark.slow
def test_any_wrong_entry_gives_a_model_or_our_error(path, kind):
    whole, rng = (
        (FILES / f"version-{kind}.gph").read_bytes(),
        np.random.default_rng(0),
    )
    wrong, refused = [None, -1, 1e308, "os.system", [], {}, [[0]], {"function": "builtins.eval"}], 0

    def spoil(node):
        key = rng.choice(list(node)) if isinstance(node, dict) else rng.integers(len(node))
        if isinstance(node[key], dict | list) and node[key] and rng.random() < 0.8:
            return spoil(node[key])
        node[key] = wrong[rng.integers(len(wrong))]

    for _ in range(40):
        path.write_bytes(whole)
        rewrite(path, spoil)
        try:
            model = gh.load(path)
        except gh.ModelFileError:
            refused += 1
        else:
            assert np.isfinite(model.predict_field(model.states[0])).all()
    assert refused > 20


def test_a_pickled_array_is_not_unpickled(path, tmp_path):
    class Touch:
        def __reduce__(self):
            return (tmp_path / "ran").touch, ()

    gh.save(problem(2)[0], path)
    with zipfile.ZipFile(path, "a") as archive, archive.open("pickled.npy", "w") as member:
        np.save(member, np.array([Touch()]), allow_pickle=True)
    rewrite(path, lambda document: document["data"].update(Z={"__array__": "pickled.npy"}))
    with pytest.raises(gh.ModelFileError, match="allow_pickle"):
        gh.load(path)
    assert not (tmp_path / "ran").exists()


def test_deep_nesting_is_refused(path):
    def nest(document):
        for name in ["Sum", "Product"] * 20:
            document["kernel"] = {
                "class": f"kernels.{name}",
                "arguments": {"kernels": [document["kernel"]]},
            }

    model = problem(2)[0]
    gh.save(model, path)
    rewrite(path, nest)
    with pytest.raises(gh.ModelFileError, match="nested more than 32"):
        gh.load(path)
    kernel = model.kernel
    for cls in [gpflow.kernels.Sum, gpflow.kernels.Product] * 20:
        kernel = cls([kernel])
    with pytest.raises(gh.DataError, match="nested more than 32"):
        gh.HamiltonianGP(model.data, kernel)
