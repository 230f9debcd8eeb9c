"""One progress bar for terminals and notebooks."""

import sys

from tqdm import tqdm


def progress_bar(
    show: bool | None, description: str, total: int | None = None, unit: str = "it"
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
    )
