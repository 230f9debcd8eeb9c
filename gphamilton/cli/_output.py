"""Where the commands write, without destroying earlier results."""

import os
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from ..errors import DataError
from ..io import check_writable, is_stream, replacing

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def claim(paths: Iterable[Path | None], overwrite: bool) -> None:
    """Checks, before any long work, that these files may be written."""
    for path in (path for path in paths if path and not is_stream(path)):
        if path.is_dir():
            raise DataError(f"{path} is a folder; name a file")
        if path.exists() and not overwrite:
            raise DataError(f"{path} already exists; pass --overwrite to replace it")
        if path.exists():
            check_writable(path)
        folder = next(parent for parent in path.absolute().parents if parent.exists())
        if not folder.is_dir() or not os.access(folder, os.W_OK):
            raise DataError(f"cannot write {path}: {folder} is not a writable folder")


def write_text(path: Path, text: str) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with replacing(path) as stream:
        stream.write(text.encode())


def write_table(path: Path | None, table: pd.DataFrame) -> None:
    texts = table.select_dtypes(exclude="number")
    table = table.assign(**{name: texts[name].map(_inert) for name in texts}).rename(columns=_inert)
    text = table.to_csv(index=False, lineterminator="\n")
    if path is None:
        sys.stdout.write(text)
        sys.stdout.flush()
    else:
        write_text(path, text)


def _inert(cell: object) -> object:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip().startswith(tuple("=+-@")) else cell


def write_figure(path: Path, figure: "Figure") -> None:
    import matplotlib.pyplot as plt

    path.parent.mkdir(parents=True, exist_ok=True)
    with replacing(path) as stream:
        figure.savefig(stream, format="png", dpi=150)
    plt.close(figure)
