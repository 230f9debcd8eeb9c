"""``gphamilton rollout``."""

from argparse import Namespace

import numpy as np

import gphamilton as gh

from ._output import claim, write_figure, write_table
from ._quiet import start_tensorflow
from ._tables import chosen_member, path_table

_FILES = ("rollout.csv", "fan.png", "energy.png")


def run(arguments: Namespace) -> None:
    folder = arguments.output
    claim((folder / name for name in _FILES if folder), arguments.overwrite)
    start_tensorflow()
    from ..gp import engine_of, leading
    from ..posterior import traits_of

    model, recent = gh.load(arguments.model), None
    model = chosen_member(model, arguments.at)
    t = np.linspace(0, arguments.duration, arguments.points)
    options = {"draws": arguments.draws, "seed": arguments.seed}
    if arguments.start is not None:
        result = gh.rollout(
            model, arguments.start, t, process_noise=arguments.process_noise, **options
        )
    elif (links := engine_of(leading(model)).solver.links) is not None:
        seen, states = leading(model).data[-1]
        result = gh.forecast(model, seen[-1] + t, **options)
        shown = seen >= min(seen[-2], seen[-1] - arguments.duration / 2)
        recent = seen[shown], links.samples[-len(states) :][shown]
    else:
        raise gh.DataError("--start is needed, as this model has no recording to continue")

    table = path_table(result, traits_of(model).has_mechanics)
    write_table(folder and folder / _FILES[0], table)
    if folder:
        write_figure(folder / _FILES[1], gh.plots.fan(result, data=recent))
        write_figure(folder / _FILES[2], gh.plots.energy_along(model, result))
        print(f"Wrote {', '.join(_FILES)} to {folder}")
