"""One progress bar for terminals and notebooks."""

import sys
from collections.abc import Callable, Iterable, Iterator, Sized
from contextlib import contextmanager
from typing import Any, TypeVar

from tqdm import tqdm

_Item = TypeVar("_Item")
PATIENCE = 2.0  # seconds


def progress_bar(
    show: bool | None,
    description: str,
    total: int | None = None,
    unit: str = "it",
    delay: float = 0,
) -> tqdm:
    """A text bar; with ``show=None`` it appears only in a terminal or a notebook.

    Text needs no widget extension. A notebook gets it on stdout, as it paints stderr red.
    """
    notebook = "ipykernel" in sys.modules
    if show is None:
        show = notebook or (sys.stderr is not None and sys.stderr.isatty())
    return tqdm(
        desc=description,
        total=total,
        unit=f" {unit}",
        disable=not show,
        file=sys.stdout if notebook else sys.stderr,
        mininterval=0.5,
        delay=delay,
        leave=not delay,
        position=0 if notebook else None,  # its cursor cannot move up, so nested bars share a line
    )


def tracked(
    items: Iterable[_Item], description: str, unit: str, total: int | None = None
) -> Iterator[_Item]:
    """The items, with a bar if going through them takes long. It goes when they end."""
    total = len(items) if isinstance(items, Sized) else total
    with progress_bar(None, description, total, unit, PATIENCE) as bar:
        for item in items:
            yield item
            bar.update()


class Interrupted(KeyboardInterrupt):
    """Carries the best model so far."""

    best: Any


@contextmanager
def keeping(best: Callable[[], object]) -> Iterator[None]:
    """An interrupt of the block carries what ``best`` then gives, unless that is None."""
    try:
        yield
    except KeyboardInterrupt as stop:
        interrupted = Interrupted()
        interrupted.best = best()
        if interrupted.best is None:
            raise
        raise interrupted from stop
