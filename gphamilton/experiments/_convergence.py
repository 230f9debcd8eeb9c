"""How the ridge estimator's error falls with the number of states."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._support import limits
from .._support.parallel import run_tasks
from .._support.progress import progress_bar
from .._support.types import Executor, Seed
from ..data import as_count
from ..errors import DataError
from ..ridge import HamiltonianRidge, rkhs_distance
from ..systems import System, rkhs_test_function


@dataclass(frozen=True, eq=False)
class Convergence:
    """``errors`` has the ``rkhs`` and ``sup`` error for each size ``n`` and ``repeat``.

    >>> study = gh.convergence_study(sizes=(10, 20), repeats=2, resolution=3)
    >>> len(study.errors)
    4
    """

    errors: pd.DataFrame

    @property
    def table(self) -> pd.DataFrame:
        """The mean and standard deviation of both errors, by size."""
        return self.errors.groupby("n")[["rkhs", "sup"]].agg(["mean", "std"])

    @property
    def slopes(self) -> pd.Series:
        """The slopes of the least-squares lines through log(mean error) against log(n)."""
        means = self.errors.groupby("n")[["rkhs", "sup"]].mean()
        return pd.Series(np.polyfit(np.log(means.index), np.log(means), 1)[0], means.columns)

    def __repr__(self) -> str:
        slopes = self.slopes
        return (
            f"{self.table.to_string(float_format='{:.3g}'.format)}\nSlopes: RKHS "
            f"{slopes.rkhs:.3f}, supremum {slopes.sup:.3f}"
        )


def convergence_study(
    system: System | None = None,
    sizes: ArrayLike = (25, 50, 100, 200, 400),
    *,
    repeats: int = 50,
    noise: float = 0.0,
    eta: float = 2.0,
    c: float = 5e-6,
    alpha: float = 0.4,
    norm: float | None = None,
    resolution: int = 10,
    seed: Seed = 0,
    executor: Executor | None = None,
    progress: bool | None = None,
) -> Convergence:
    """Fits the ridge estimator to fresh samples of each size. The defaults are the paper's setting.

    The supremum error is the largest |ĥ − H|, with no shift, on a grid of ``resolution`` points
    along each coordinate of the system's box. ``norm`` is as in ``rkhs_distance``.

    Returns a ``Convergence``.

    >>> study = gh.convergence_study(sizes=(10, 20), repeats=2, resolution=3)
    """
    system = rkhs_test_function(eta=eta) if system is None else system
    sizes = sorted({as_count(size, "a size") for size in np.ravel(sizes)})
    if len(sizes) < 2:
        raise DataError(f"a slope needs at least two sizes, got {sizes}")
    limits.check_grid(as_count(resolution, "resolution", 2) ** system.dimension)
    base = int(np.random.default_rng(seed).integers(2**63))
    tasks = [(size, repeat) for size in sizes for repeat in range(as_count(repeats, "repeats"))]
    ridge = {"eta": eta, "c": c, "alpha": alpha, "structure": system.structure}
    rows = []
    with progress_bar(progress, "Convergence", len(tasks), "fits") as bar:
        for row in run_tasks(
            executor, partial(_errors, system, ridge, noise, norm, resolution, base), tasks
        ):
            rows.append(row)
            bar.update()
    return Convergence(pd.DataFrame(rows, columns=["n", "repeat", "rkhs", "sup"]))


def _errors(
    system: System,
    ridge: dict[str, Any],
    noise: float,
    norm: float | None,
    resolution: int,
    base: int,
    task: tuple[int, int],
) -> tuple[int, int, float, float]:
    estimate = HamiltonianRidge(**ridge).fit(
        *system.sample(task[0], noise=noise, seed=[base, *task])
    )
    axis = np.linspace(-system.half_width, system.half_width, resolution)
    grid = np.stack(np.meshgrid(*[axis] * system.dimension), axis=-1).reshape(-1, system.dimension)
    largest = np.abs(estimate.predict_energy(grid) - system.hamiltonian(grid)).max()
    return *task, rkhs_distance(estimate, system, norm), float(largest)
