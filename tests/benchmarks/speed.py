"""The exact model beside the LAPACK calls that it cannot avoid, and beside its peers.

Arguments such as 500x4 choose sizes N × D. Peers and whole fits are left out beyond 4,000 rows,
and all sizes beyond 12,000, unless --all is given: that takes hours.
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import gpflow
import numpy as np
import tensorflow as tf
from scipy.linalg import lapack

import gphamilton as gh
from gphamilton.gp._programs import program
from tests.benchmarks.measure import median_seconds, seconds, with_peak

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


def peer(name, model):
    (Z, X), kernel = model.data, model.kernel
    if name == "autodiff":
        work = step(gh.HamiltonianGP(model.data, kernel, noise_variance=0.01, backend="tensorflow"))
        value, peak = with_peak(work)
        return value, median_seconds(work, budget=2)[0], peak
    dq, dp = np.hsplit(X, 2)
    with tempfile.NamedTemporaryFile(suffix=".npz") as file:
        parameters = {
            "variance": kernel.variance.numpy(),
            "lengthscales": kernel.lengthscales.numpy(),
        }
        np.savez(file.name, Z=Z, gradients=np.hstack([-dp, dq]), noise=0.01, **parameters)
        command = [PEERS_PYTHON, "-m", "tests.benchmarks.peers", name, file.name]
        return json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)


def row(count, width, everything):
    data, gram = chain(width).sample(count, noise=0.1, seed=0), 8 * (count * width) ** 2
    model = gh.HamiltonianGP(
        data, gpflow.kernels.RBF(1.5, np.linspace(1, 2, width)), noise_variance=0.01
    )
    step(gh.HamiltonianGP((data[0][:5], data[1][:5]), model.kernel))()
    work = step(model)
    value, peak = with_peak(work)
    ours, least = median_seconds(work, floor(count * width), budget=3 if gram < 3e7 else 12)
    grid = np.zeros((10_000, width))
    grid[:, :2] = np.random.default_rng(0).uniform(-1, 1, (10_000, 2))
    cells = [
        count,
        width,
        f"{ours:.3g}",
        f"{ours / least:.2f}",
        f"{peak / gram:.1f}",
        f"{seconds(lambda: model.predict_energy(grid)):.2g}",
    ]
    if count * width > 4000 and not everything:
        return [*cells, *"––––"]
    program.cache_clear()
    cells.append(f"{seconds(lambda: gh.HamiltonianGP(data).fit()):.3g}")
    for name in ("autodiff", "GPyTorch", "tinygp"):
        theirs, taken, peak = peer(name, model)
        np.testing.assert_allclose(theirs, value, rtol=1e-8)
        cells.append(f"{taken / ours:.1f}× ({peak / gram:.0f})")
    return cells


if __name__ == "__main__":
    everything = "--all" in sys.argv
    asked = [tuple(map(int, size.split("x"))) for size in sys.argv[1:] if size != "--all"]
    print(
        "| N | D | seconds | / floor | peak in Gram matrices | map, s | fit, s | autodiff | "
        "GPyTorch | tinygp |"
    )
    for count, width in asked or [size for size in SIZES if everything or np.prod(size) <= 12_000]:
        print("|", " | ".join(map(str, row(count, width, everything))), "|", flush=True)
