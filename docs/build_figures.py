"""Draws the README's figures, most by the examples that they belong to (``make figures``)."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import gphamilton as gh
from tests.documents import ROOT, run

FOLDER = Path(__file__).parent / "figures"
FIGURES = {  # for a page, a name for each figure that its examples draw; None to drop one
    "README.md": ["uncertainty-map", "hyperparameters"],
    "docs/molecules.md": ["molecule", None],
}


def rig_figure():
    t = np.arange(0, 30, 0.1)
    ((_, states),) = gh.systems.pendulum(damping=0.1).trajectories([2, 0], t, noise=0.01, seed=0)
    return gh.plots.data_fit(gh.fit(gh.Recording(t, states[:, 0]), angles=["q"]))


if __name__ == "__main__":
    for page, names in FIGURES.items():
        run(ROOT / page)
        for name, number in zip(names, plt.get_fignums(), strict=True):
            if name:
                plt.figure(number).savefig(FOLDER / name, dpi=100)
        plt.close("all")
    rig_figure().savefig(FOLDER / "data-fit", dpi=100)
