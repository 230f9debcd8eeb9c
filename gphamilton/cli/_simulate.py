"""``gphamilton simulate``."""

from argparse import Namespace

import pandas as pd

import gphamilton as gh

from ..data import TRAJECTORY, as_recordings
from ._arguments import table_options
from ._output import claim, write_figure, write_table
from ._quiet import start_tensorflow
from ._tables import simulation_table

_FILES = ("simulation.csv", "simulation.png")


def run(arguments: Namespace) -> None:
    folder = arguments.output
    options = {"kind": "recordings", **table_options(arguments)}
    recordings = as_recordings(gh.read_table(arguments.recording, **options))
    claim((folder / name for name in _FILES if folder), arguments.overwrite)
    start_tensorflow()
    from ..posterior import traits_of

    model = gh.load(arguments.model)
    options = {name: getattr(arguments, name) for name in ("warmup", "draws", "seed")}
    results = [gh.simulate(model, each, measured=True, **options) for each in recordings]
    tables = [simulation_table(result, traits_of(model).is_modal) for result in results]
    table = pd.concat(tables, keys=range(len(tables)), names=[TRAJECTORY]).reset_index(level=0)
    write_table(folder and folder / _FILES[0], table if len(tables) > 1 else tables[0])
    if folder:
        figure = gh.plots.simulation(results[0], recordings[0], warmup=arguments.warmup)
        write_figure(folder / _FILES[1], figure)
        drawn = "; the figure shows the first recording" if len(tables) > 1 else ""
        print(f"Wrote {', '.join(_FILES)} to {folder}{drawn}")
