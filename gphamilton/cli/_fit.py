"""``gphamilton fit``."""

from argparse import Namespace

import gphamilton as gh

from ._output import claim
from ._quiet import start_tensorflow
from ._report import FILES, fit_and_keep, report


def run(arguments: Namespace) -> None:
    data = gh.read_table(arguments.data)
    claim((arguments.output / name for name in FILES), arguments.overwrite)
    start_tensorflow()
    model = gh.HamiltonianGP(data, noise=arguments.noise)
    options = {name: getattr(arguments, name) for name in ("restarts", "maxiter", "seed")}
    fit_and_keep(model, arguments.output, **options)
    report(model, arguments.output)
