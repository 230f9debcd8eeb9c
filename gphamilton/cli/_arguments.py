"""The commands' arguments."""

import argparse
from collections.abc import Callable
from pathlib import Path
from typing import NoReturn

from .. import __version__
from .._support.types import Document

MAXITER = 500
EXPERIMENTS = (
    "double-pendulum",
    "henon-heiles",
    "frenkel-kontorova",
    "non-convex",
    "convergence",
    "two-body",
)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"gphamilton: error: {message} (see {self.prog} --help)\n")


def parser() -> argparse.ArgumentParser:
    main = _Parser(
        prog="gphamilton",
        description="Learn the energy of a physical system from noisy data, with error bars.",
    )
    main.add_argument("--version", action="version", version=f"gphamilton {__version__}")
    commands = main.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, summary: str) -> argparse.ArgumentParser:
        # Abbreviations would break whenever a flag is added.
        return commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)

    demo = command("demo", "fit a simulated Hénon–Heiles system and compare with the truth")
    _output(
        demo,
        "DIR",
        "folder for the results (default: %(default)s)",
        default=Path("gphamilton-demo"),
    )

    fit = command("fit", "fit measurements or frames; write the model, a summary and figures")
    fit.add_argument(
        "data",
        metavar="DATA",
        type=Path,
        help="table with the columns q,p,dq,dp (a field, which may have energy and errors such as "
        "dq_std), t,q,p (trajectories), or t,q and any "
        "inputs u (a recording, which may have v or a in place of q); for more "
        "coordinates, q1,q2,p1,p2,dq1,...; or a molecule's frames, as in train.xyz",
    )
    _output(fit, "DIR", "folder for the results", required=True)
    _table(fit)
    fit.add_argument(
        "--kind",
        choices=["field", "trajectories", "recordings", "frames"],
        help="where the columns leave it open; frames for any other file that ASE reads",
    )
    _frames(fit)
    fit.add_argument(
        "--parameters",
        metavar="NAMES",
        help="for a field: the columns in which a family of systems differs, as in length,mass",
    )
    _time_step(fit)
    fit.add_argument(
        "--time-limit",
        type=_positive,
        metavar="SECONDS",
        help="ends the search after this long, with the best fit so far",
    )
    fit.add_argument(
        "--max-gap",
        type=_positive,
        metavar="T",
        help="samples further apart in time are not tied together (default: up to ten steps)",
    )
    fit.add_argument(
        "--mass",
        type=lambda text: text if text.isalpha() else _numbers(text),
        metavar="FORM",
        help="for positions: diagonal, constant, varying, or the known masses, as in 2.5,1 "
        "(default: chosen by the evidence)",
    )
    fit.add_argument(
        "--friction",
        choices=["none", "viscous", "nonlinear"],
        help="for positions (default: chosen)",
    )
    fit.add_argument(
        "--hold",
        choices=["constant", "linear", "spline"],
        help="the inputs between their samples (default: chosen)",
    )
    fit.add_argument(
        "--hidden",
        type=_hidden,
        metavar="N",
        help="for recordings: how many coordinates there are beyond the sensors' columns, or auto "
        "(default: 0 with positions, else auto)",
    )
    fit.add_argument(
        "--structure",
        choices=["canonical", "dissipative", "gradient"],
        help="Hamilton's equations (the default), those with friction, or a gradient flow",
    )
    fit.add_argument(
        "--model",
        choices=["exact", "sparse"],
        help="for a field (default: exact, or sparse where that would be too slow or too large)",
    )
    fit.add_argument(
        "--noise",
        choices=["shared", "per_component"],
        help="one noise level, or one for each component (default: shared)",
    )
    fit.add_argument(
        "--select", action="store_true", help="choose the kernel and the noise by their evidence"
    )
    fit.add_argument(
        "--angles",
        type=lambda text: text.split(","),
        default=[],
        metavar="Q1,Q2",
        help="positions in which the energy has period 2π",
    )
    fit.add_argument(
        "--restarts",
        type=_whole(0),
        default=0,
        metavar="N",
        help="further searches from random starts",
    )
    fit.add_argument(
        "--maxiter",
        type=_whole(1),
        default=MAXITER,
        metavar="N",
        help="most iterations of each search (default: %(default)s)",
    )
    fit.add_argument(
        "--seed", type=_whole(0), default=0, metavar="N", help="seed of the random starts"
    )

    predict = command("predict", "write the energy and the field at given states, as CSV")
    predict.add_argument("model", metavar="MODEL", type=Path, help="a model file")
    predict.add_argument(
        "states",
        metavar="STATES",
        type=Path,
        help="table with the columns q,p or q1,q2,p1,p2,..., or a molecule's frames",
    )
    _table(predict)
    predict.add_argument("--kind", choices=["frames"], help="for any other file that ASE reads")
    _frames(predict)
    _member(predict, "(default: the table's columns of those names)")
    _output(predict, "FILE", "where to write, for frames also as .xyz (default: standard output)")
    predict.add_argument(
        "--reference",
        type=_numbers,
        metavar="Q,P",
        help="the state of zero energy, as in --reference=-1,0 (default: the level of any "
        "measured energies, else a state amid the data)",
    )

    rollout = command("rollout", "follow the learned system in time, with error bands")
    rollout.add_argument("model", metavar="MODEL", type=Path, help="a model file")
    rollout.add_argument(
        "--duration", type=_positive, required=True, metavar="T", help="for how long"
    )
    rollout.add_argument(
        "--start",
        type=_numbers,
        metavar="Q,P",
        help="the state at time 0, as in --start=-1,0 (default: continue the last recording)",
    )
    rollout.add_argument(
        "--points",
        type=_whole(2),
        default=201,
        metavar="N",
        help="times to report (default: %(default)s)",
    )
    rollout.add_argument(
        "--process-noise",
        action="store_true",
        help="bands for a new run from --start, with the fitted random forces",
    )
    _member(rollout, "(needed for such a model)")
    _paths(rollout)

    simulate = command("simulate", "run a model of a rig on a recording's times and inputs")
    simulate.add_argument("model", metavar="MODEL", type=Path, help="a model file")
    simulate.add_argument(
        "recording",
        metavar="RECORDING",
        type=Path,
        help="table with the columns t, q (or v or a) and any inputs u",
    )
    _table(simulate)
    _time_step(simulate)
    simulate.add_argument(
        "--warmup",
        type=_whole(2),
        default=50,
        metavar="N",
        help="samples from which the state is estimated (default: %(default)s)",
    )
    _paths(simulate)

    reproduce = command("reproduce", "rerun the paper's experiments; resumes after an interrupt")
    reproduce.add_argument(
        "name",
        metavar="NAME",
        nargs="?",
        choices=EXPERIMENTS,
        help=f"one of {', '.join(EXPERIMENTS)} (default: all)",
    )
    reproduce.add_argument(
        "--quick", action="store_true", help="at small sizes, into DIR/quick, to see that it runs"
    )
    reproduce.add_argument(
        "--seeds",
        type=_whole(1),
        default=1,
        metavar="N",
        help="data sets for each experiment (default: 1)",
    )
    _output(
        reproduce,
        "DIR",
        "folder for the results (default: %(default)s)",
        default=Path("gphamilton-results"),
    )
    return main


def _member(command: argparse.ArgumentParser, default: str) -> None:
    command.add_argument(
        "--at",
        type=_values,
        metavar="NAME=VALUE",
        help=f"for a family of systems: its parameters, as in length=1.2,mass=2 {default}",
    )


def _paths(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "--draws",
        type=_whole(0),
        default=200,
        metavar="N",
        help="sampled paths behind the bands (default: %(default)s)",
    )
    command.add_argument("--seed", type=_whole(0), default=0, metavar="N", help="seed of the draws")
    _output(command, "DIR", "folder for the table and figures (default: CSV on standard output)")


def _time_step(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "--date-order", choices=["dmy", "mdy", "ymd"], help="for dates such as 05/06/2024"
    )
    command.add_argument(
        "--time-format",
        metavar="FORMAT",
        help="%%H:%%M or %%M:%%S for times such as 12:30, another format of strptime, or days",
    )
    command.add_argument(
        "--clock-period", type=_positive, metavar="T", help="for a clock that wraps around"
    )
    command.add_argument(
        "--dt",
        type=_positive,
        metavar="STEP",
        help="the time from row to row, in place of a column of times",
    )


def _table(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "--columns",
        metavar="NAMES",
        help="every column in order (t,q,_,p), or by name or position from 0 (q=angle,p=3)",
    )
    command.add_argument(
        "--decimal",
        choices=[".", ","],
        metavar="MARK",
        help="the decimal mark, . or , where it is unclear",
    )
    command.add_argument("--sheet", metavar="NAME", help="the sheet of a workbook that has several")


def _output(
    command: argparse.ArgumentParser,
    kind: str,
    summary: str,
    default: Path | None = None,
    required: bool = False,
) -> None:
    command.add_argument(
        "-o", "--output", metavar=kind, type=Path, help=summary, default=default, required=required
    )
    command.add_argument("--overwrite", action="store_true", help="replace earlier results")


def _whole(minimum: int) -> Callable[[str], int]:
    def parse(text: str) -> int:
        if not text.isdecimal() or int(text) < minimum:
            raise argparse.ArgumentTypeError(
                f"{text!r} is not a whole number of at least {minimum}"
            )
        return int(text)

    return parse


def _hidden(text: str) -> int | str:
    if text != "auto" and not text.removeprefix("-").isdecimal():
        raise argparse.ArgumentTypeError(f"{text!r} is neither a whole number nor auto")
    return text if text == "auto" else int(text)


def _positive(text: str) -> float:
    numbers = _numbers(text)
    if len(numbers) != 1 or not 0 < numbers[0] < float("inf"):
        raise argparse.ArgumentTypeError(f"{text!r} is not a positive number")
    return numbers[0]


def _numbers(text: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"{text!r} is not a list of numbers such as 0.5,0"
        ) from None


def _values(text: str) -> dict[str, float] | list[float]:
    if "=" not in text:
        return _numbers(text)
    pairs = [part.partition("=") for part in text.split(",")]
    return {name.strip(): _numbers(value)[0] for name, _, value in pairs}


def table_options(arguments: argparse.Namespace) -> Document:
    names = ("columns", "decimal", "sheet", "dt", "date_order", "time_format", "clock_period")
    options = {name: value for name, value in vars(arguments).items() if name in names}
    return options | ({"parameters": given} if (given := vars(arguments).get("parameters")) else {})


def _frames(command: argparse.ArgumentParser) -> None:
    for flag, metavar, text in (
        ("--energy-unit", "UNIT", "eV, kcal/mol, kJ/mol, Hartree, ..."),
        ("--length-unit", "UNIT", "Angstrom, Bohr, ..."),
        ("--forces-key", "NAME", "the forces' name, if not forces, force or REF_forces"),
        ("--energy-key", "NAME", "the energies' name, if not energy or REF_energy"),
    ):
        command.add_argument(flag, metavar=metavar, help=f"for frames: {text}")
