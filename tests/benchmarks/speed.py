"""The exact model beside the LAPACK calls that it cannot avoid, and beside its peers.

Arguments such as 500x4 choose sizes N × D. Peers are left out beyond 4,000 rows, and all sizes
beyond 12,000, unless --all is given: that takes hours.
"""

import json
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path
from subprocess import PIPE

import gpflow
import numpy as np
import tensorflow as tf
from scipy.linalg import lapack

import gphamilton as gh
from gphamilton.prior._programs import program
from gphamilton.prior.dense import split_spec
from tests.benchmarks.measure import seconds, timed_rounds, turn, with_peak

PEERS_PYTHON = Path(__file__).parents[2] / ".venv-peers" / "bin" / "python"
SIZES = [(count, width) for width in (4, 2, 12) for count in (100, 500, 1000, 2000)]


def chain(width):
    """Coupled pendulums, in any number."""

    def slope(q):
        return np.sin(q) + 2 * q - np.roll(q, 1, axis=1) - np.roll(q, -1, axis=1)

    def energy(Z):
        q, p = np.hsplit(Z, 2)
        return np.sum(p**2 / 2 - np.cos(q) + (q - np.roll(q, 1, axis=1)) ** 2 / 2, axis=1)

    return gh.systems.System(
        "chain", width, energy, lambda Z: np.hstack([slope(Z[:, : width // 2]), Z[:, width // 2 :]])
    )


def floor(size):
    """Times only the two calls: the factor of the inverse has the same cost as any other."""
    matrix = np.full((size, size), 1 / size, order="F")
    np.fill_diagonal(matrix, 2.0)

    def work():
        assert lapack.dpotrf(matrix, lower=1, overwrite_a=1, clean=0)[1] == 0
        lapack.dpotri(matrix, lower=1, overwrite_c=1)

    return work


def step(model):
    """As ``gpflow.optimizers.Scipy`` calls it: compiled, from the variables to their gradients."""

    @tf.function(autograph=False)
    def work():
        with tf.GradientTape() as tape:
            loss = model.training_loss()
        return loss, tape.gradient(loss, model.trainable_variables)

    return lambda: -float(work()[0])


@contextmanager
def peer(name, model):
    """Its likelihood, its peak memory, and a function that times it."""
    (Z, X), kernel = model.data, model.kernel
    if name == "autodiff":
        work = step(gh.HamiltonianGP(model.data, kernel, noise_variance=0.01, backend="tensorflow"))
        yield *with_peak(work), lambda: turn(work)
        return
    dq, dp = np.hsplit(X, 2)
    parameters = {"variance": kernel.variance.numpy(), "lengthscales": kernel.lengthscales.numpy()}
    with tempfile.NamedTemporaryFile(suffix=".npz") as file:
        np.savez(file.name, Z=Z, gradients=np.hstack([-dp, dq]), noise=0.01, **parameters)
        command = [PEERS_PYTHON, "-m", "tests.benchmarks.peers", name, file.name]
        with subprocess.Popen(command, stdin=PIPE, stdout=PIPE, text=True) as process:

            def timed():
                print(file=process.stdin, flush=True)
                return float(process.stdout.readline())

            yield *json.loads(process.stdout.readline()), timed


def slower_by(timed, work):
    """The median ratio over turns taken in alternation, since the machine's speed drifts."""
    ratios, start = [], time.perf_counter()
    while len(ratios) < 7 and time.perf_counter() - start < 45:
        ratios.append(timed() / turn(work))
    return np.median(ratios)


def row(count, width, everything):
    data, gram = chain(width).sample(count, noise=0.1, seed=0), 8 * (count * width) ** 2
    model, other = (
        gh.HamiltonianGP(data, kernel(1.5, np.linspace(1, 2, width)), noise_variance=0.01)
        for kernel in (gpflow.kernels.RBF, gpflow.kernels.Matern52)
    )
    for each in (model, other):  # traces and compiles
        step(gh.HamiltonianGP((data[0][:5], data[1][:5]), each.kernel))()
    work, general = step(model), step(other)
    value, peak = with_peak(work)
    budget = 8 if gram < 1e8 else 45
    ours, least, matern = np.transpose(
        timed_rounds(work, floor(count * width), general, budget=budget)
    )
    grid = np.zeros((10_000, width))
    grid[:, :2] = np.random.default_rng(0).uniform(-1, 1, (10_000, 2))
    cells = [
        count,
        width,
        f"{np.median(ours):.3g}",
        f"{np.median(ours / least):.2f}",
        f"{np.median(matern / least):.2f}",
        f"{peak / gram:.1f}",
        f"{seconds(lambda: model.predict_energy(grid)):.2g}",
    ]
    program.cache_clear(), split_spec.cache_clear()
    cells.append(f"{seconds(lambda: gh.HamiltonianGP(data).fit()):.3g}")
    if count * width > 4000 and not everything:
        return [*cells, *"–––"]
    for name in ("autodiff", "GPyTorch", "tinygp"):
        with peer(name, model) as (their_value, peak, timed):
            np.testing.assert_allclose(their_value, value, rtol=1e-8)
            cells.append(f"{slower_by(timed, work):.1f}× ({peak / gram:.0f})")
    return cells


def import_seconds():
    """In a new process: GPflow, and then what our model adds to it."""
    code = (
        "from tests.benchmarks.measure import seconds\n"
        "print(seconds(lambda: __import__('gpflow')))\n"
        "print(seconds(lambda: __import__('gphamilton').HamiltonianGP))"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, check=True)
    return map(float, done.stdout.split())


if __name__ == "__main__":
    everything = "--all" in sys.argv
    asked = [tuple(map(int, size.split("x"))) for size in sys.argv[1:] if size != "--all"]
    print("Importing GPflow takes {:.2g} s, and our model {:.2g} s more.".format(*import_seconds()))
    print(
        "| N | D | seconds | / floor | Matérn / floor | peak in Gram matrices | map, s | fit, s | "
        "autodiff | GPyTorch | tinygp |"
    )
    for count, width in asked or [size for size in SIZES if everything or np.prod(size) <= 12_000]:
        print("|", " | ".join(map(str, row(count, width, everything))), "|", flush=True)
