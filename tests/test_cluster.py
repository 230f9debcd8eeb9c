"""Two real worker processes on loopback give the same results as one process."""

import os
import signal

import dask.array
import dask.dataframe
import gpflow
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from numpy.testing import assert_allclose, assert_array_equal

import gphamilton as gh
from tests.reference import loss_gradient

pytestmark = pytest.mark.slow

pendulum = gh.systems.pendulum()
data = pendulum.sample(20, noise=0.2, seed=0)
Z, X = pendulum.sample(3000, noise=0.1, seed=0)


@pytest.fixture(scope="module")
def client():
    options = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "memory_limit": None,
        "silence_logs": 50,
    }
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


def test_restarts_candidates_grids_and_repeats(client):
    here, there = gh.HamiltonianGP(data), gh.HamiltonianGP(data)
    assert_allclose(
        there.fit(restarts=3, seed=1, executor=client).loss,
        here.fit(restarts=3, seed=1).loss,
        rtol=1e-9,
    )
    kernels = [gpflow.kernels.RBF(), gpflow.kernels.Linear()]
    for work in (
        lambda executor: gh.select_kernel(data, candidates=kernels, executor=executor).table.score,
        lambda executor: gh.likelihood_surface(
            here, "noise_variance", "kernel.variance", points=3, executor=executor
        ),
        lambda executor: (
            gh.convergence_study(sizes=(5, 9), repeats=2, resolution=2, executor=executor).errors
        ),
    ):
        assert_allclose(work(client), work(None), rtol=1e-9)


@pytest.mark.filterwarnings("ignore:.*diverged:gphamilton.errors.GPHamiltonWarning")
def test_chains(client):
    options = {"draws": 10, "tune": 10, "chains": 2, "seed": 0}
    here, there = (
        gh.sample_hyperparameters(gh.HamiltonianGP(data), executor=e, **options)
        for e in (None, client)
    )
    assert_allclose(
        there.idata.posterior["kernel.variance"], here.idata.posterior["kernel.variance"], rtol=1e-6
    )


def test_sparse_fit_over_a_dask_frame(client, tmp_path):
    frame = pd.DataFrame({"dp": X[:, 1], "q": Z[:, 0], "note": "a", "p": Z[:, 1], "dq": X[:, 0]})
    here = gh.SparseHamiltonianGP((Z, X))
    here.fit()
    with dask.config.set(scheduler=client):
        there = gh.SparseHamiltonianGP(dask.dataframe.from_pandas(frame, npartitions=3))
        there.fit()
        assert_allclose(there.predict_field(Z[:9]), here.predict_field(Z[:9]), rtol=1e-4)
        there.update(Z[:5], X[:5])
        gh.save(there, tmp_path / "model.gph")
    assert_array_equal(gh.load(tmp_path / "model.gph").states, np.vstack([Z, Z[:5]]))


def test_a_worker_killed_midway_changes_nothing(client, tmp_path):
    armed, workers = tmp_path / "armed", set(client.run(os.getpid).values())

    def fatal_once(block, block_id=None):
        """Kills the worker that computes the middle block, the first time after arming."""
        if block_id == (2, 0) and armed.exists() and os.getpid() in workers:
            armed.unlink()
            os.kill(os.getpid(), signal.SIGKILL)
        return block

    here = gh.SparseHamiltonianGP((Z, X), num_inducing=15)
    with dask.config.set(scheduler=client):
        states = dask.array.from_array(Z, chunks=(700, 2)).map_blocks(fatal_once, dtype=float)
        there = gh.SparseHamiltonianGP(
            (states, dask.array.from_array(X, chunks=1000)), num_inducing=15
        )
        armed.touch()
        assert_allclose(loss_gradient(there), loss_gradient(here), rtol=1e-8)
        assert_allclose(there.predict_field(Z[:9]), here.predict_field(Z[:9]), rtol=1e-8)
    assert not armed.exists() and set(client.run(os.getpid).values()) != workers


def test_bad_dask_data_name_their_block():
    states = dask.array.from_array(
        np.where(np.arange(3000)[:, None] == 1005, np.nan, Z), chunks=1000
    )
    with pytest.raises(gh.DataError, match=r"block 1 .* nan in row 5"):
        gh.SparseHamiltonianGP((states, X))


def test_a_registered_rule_reaches_the_workers(client):
    class Tilted(gpflow.kernels.Linear):
        def K(self, X, X2=None):
            raise AssertionError("the registered blocks should have been used")

    @gh.kernels.register(Tilted)
    def blocks(kernel, x, y):
        v = kernel.variance
        return gh.kernels.Blocks(v * x[0] * y[0], {0: v * y[0]}, {0: v * x[0]}, {(0, 0): v})

    kernel, rows = Tilted(active_dims=[1]), (Z[:200], X[:200])
    here = gh.SparseHamiltonianGP(rows, kernel, num_inducing=1)
    with dask.config.set(scheduler=client):
        blocks = tuple(dask.array.from_array(side, chunks=100) for side in rows)
        there = gh.SparseHamiltonianGP(blocks, kernel, num_inducing=1)
        assert_allclose(there.training_loss(), here.training_loss(), rtol=1e-9)


def test_masked_and_nullable_dask_data_are_as_in_memory():
    masked = np.ma.masked_greater(X[:200], 2)
    frame = pd.DataFrame(
        np.hstack([Z[:200], masked.filled(np.nan)]), columns=["q", "p", "dq", "dp"]
    )
    nullable = dask.dataframe.from_pandas(frame.astype("Float64"), npartitions=2)
    expected = gh.SparseHamiltonianGP((Z[:200], masked), num_inducing=15).training_loss()
    for lazy in (
        (Z[:200], dask.array.from_array(masked, chunks=70)),
        (nullable[["q", "p"]], nullable[["dq", "dp"]]),
        nullable,
    ):
        assert_allclose(gh.SparseHamiltonianGP(lazy, num_inducing=15).training_loss(), expected)
