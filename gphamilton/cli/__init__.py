"""The ``gphamilton`` command. Parsing needs no TensorFlow, so help and usage errors are instant."""

import importlib
import os
import sys
import warnings
from collections.abc import Sequence

from ..errors import GPHamiltonError
from ._arguments import parser

__all__ = ["main"]


def main(argv: Sequence[str] | None = None) -> int:
    """Runs one command and returns its exit status."""
    arguments = parser().parse_args(argv)
    show = warnings.showwarning
    warnings.showwarning = lambda message, *_, **__: _say(f"warning: {message}")
    try:
        importlib.import_module(f"._{arguments.command}", __name__).run(arguments)
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (GPHamiltonError, OSError) as error:
        _say(f"error: {error}")
        return 1
    except MemoryError as error:
        _say(f"error: this machine's memory ran out; use fewer rows, or free some. {error}")
        return 1
    except KeyboardInterrupt:
        _say("interrupted")
        return 130
    finally:
        warnings.showwarning = show
    return 0


def _say(message: str) -> None:
    print("gphamilton:", " ".join(message.split()), file=sys.stderr)
