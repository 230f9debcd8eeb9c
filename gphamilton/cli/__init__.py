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
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: _say(f"warning: {message}")
            importlib.import_module(f"._{arguments.command}", __name__).run(arguments)
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (GPHamiltonError, OSError, MemoryError) as error:
        _say(f"error: {error}")
        return 1
    except KeyboardInterrupt:
        _say("interrupted")
        return 130
    return 0


def _say(message: str) -> None:
    print("gphamilton:", " ".join(message.split()), file=sys.stderr)
