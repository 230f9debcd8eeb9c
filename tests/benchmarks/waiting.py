"""What a new user waits for, in CPU time and in a fresh process.

The case is Hénon–Heiles at N = 100 and σ = 0.1. The argument is the draws of each of two chains (by
default 500). Numba's loops are taken from its cache, as on any run but the first. NumPyro's NUTS
then runs the same model, if ``make waiting`` has set up its environment.
"""

import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

ROOT = Path(__file__).parents[2]
WARM_UP = """if True:
    import gphamilton as gh
    Z, X = gh.systems.henon_heiles().sample(20, noise=0.1, seed=0)
    for kernel in (None, gh.kernels.separable(2)):
        (model := gh.HamiltonianGP((Z, X), kernel)).fit()
    gh.rollout(model, Z[0], [0, 0.1]), gh.sample_hamiltonians(model, 1)[0](Z)
"""


def measure(draws):
    import numpy as np

    import gphamilton as gh

    data, fit, seconds = gh.systems.henon_heiles().sample(100, noise=0.1, seed=0), gh.fit, {}

    def timed(name, work, *arguments, **options):
        start = time.process_time()
        result = work(*arguments, **options)
        seconds[name] = time.process_time() - start
        return result

    result = timed("fit", fit, data)
    start, t = [0.1, 0.1, 0.2, 0.1], np.linspace(0, 10, 101)
    ends = timed("rollout", gh.rollout, result, start, t, draws=50, seed=0).samples[:, -1, 0]
    with tempfile.TemporaryDirectory() as folder:
        timed("report", gh.report, result, Path(folder) / "report.html")
    if draws:
        options = {"draws": draws, "tune": 2 * draws // 5, "chains": 2, "seed": 0}
        idata = timed("an effective draw", gh.sample_hyperparameters, result.best, **options).idata
        effective = sys.modules["arviz"].summary(idata).ess_bulk.min()
        seconds["an effective draw"] /= effective
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    print(*(f"{name}: {value:.3g} s" for name, value in seconds.items()), sep="\n")
    print(f"q1 ends at {ends.mean():.3f} ± {ends.std():.3f}; {peak:.2f} GB", flush=True)
    return seconds


def numpyro_seconds(draws):
    """Of an effective draw from the same model and priors."""
    import numpy as np

    import gphamilton as gh
    from gphamilton.studies._integration import Gaussian
    from gphamilton.studies._target import Target

    Z, X = gh.systems.henon_heiles().sample(100, noise=0.1, seed=0)
    model = gh.fit((Z, X)).best
    target = Target.of(model)
    space, axes = target.objective.space, Gaussian.of(target).axes
    arrays = {
        "Z": Z,
        "gradients": np.hstack([-X[:, 2:], X[:, :2]]),
        "medians": space.values(target.centre),
        "covariance": axes @ axes.T,
        "widths": target.width,
        "fitted": space.values(space.start),
        "value": model.log_marginal_likelihood().numpy(),
    }
    with tempfile.NamedTemporaryFile(suffix=".npz") as file:
        np.savez(file.name, draws=draws, tune=2 * draws // 5, **arrays)
        command = [ROOT / ".venv-peers/bin/python", "-m", "tests.benchmarks.nuts_peer", file.name]
        return float(subprocess.check_output(command, cwd=ROOT).splitlines()[-1])


if __name__ == "__main__":
    draws = int(sys.argv[1]) if sys.argv[1:] else 500
    subprocess.run([sys.executable, "-c", WARM_UP], cwd=ROOT, capture_output=True, check=True)
    seconds = measure(draws)
    if draws and (ROOT / ".venv-peers").exists():
        theirs = numpyro_seconds(draws)
        ratio = theirs / seconds["an effective draw"]
        print(f"NumPyro's effective draw takes {ratio:.1f} times as long ({theirs:.3g} s)")
