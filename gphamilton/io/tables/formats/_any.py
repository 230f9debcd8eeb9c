"""Which format a file has, by its first bytes."""

import io
import zipfile
from pathlib import Path

from ...._support import limits
from ...._support.types import Columns, FilePath
from ....errors import DataError
from .._grid import Grid
from ._arrays import grid_of
from ._hdf5 import is_hdf5, read_hdf5
from ._labview import is_labview, read_labview
from ._matlab import is_matlab, read_matlab
from ._numpy import NPY, read_npy, read_npz
from ._text import FORMATS, decoded, read_text
from ._uff import is_uff, read_uff
from ._workbook import read_workbook

_OTHERS = {
    b"PAR1": "a Parquet file",
    b"ARROW1": "an Arrow file",
    b"\xd0\xcf\x11\xe0": "an old Excel workbook; save it as .xlsx",
    b"\x1f\x8b": "a gzip archive; unpack it",
    b"BZh91AY": "a bzip2 archive; unpack it",
    b"\xfd7zXZ": "an xz archive; unpack it",
    b"TDSm": "a LabVIEW TDMS file",
    b"RIFF": "a sound or video file",
    b"CDF\x01": "a classic netCDF file",
    b"CDF\x02": "a classic netCDF file",
    b"SQLite format": "an SQLite database",
    b"%PDF": "a PDF document",
    b"\x89PNG": "a picture",
    **{bytes([0x80, protocol]): "a pickle, which could run code" for protocol in range(2, 6)},
}


def read_grid(
    path: FilePath, columns: Columns | None, decimal: str | None, sheet: str | None
) -> Grid:
    """The table in a file. Among arrays of several lengths, ``columns`` says which are meant."""
    try:
        file = Path(path).expanduser()
        limits.check_size(file.stat().st_size, path, limits.FILE_BYTES)
        content = file.read_bytes()
    except OSError as error:
        raise DataError(f"cannot read {path}: {error.strerror}") from None
    for mark, what in _OTHERS.items():
        if content.startswith(mark):
            raise DataError(f"{path} is {what}. Tables are read from {FORMATS}")
    try:
        grid = _by_library(content, path, columns, sheet)
    except (DataError, MemoryError):
        raise
    except ImportError as error:
        raise DataError(
            f"reading {path} needs a library that is missing or too old: {error}"
        ) from error
    except Exception as error:  # three parsers deep, damage shows as any kind of error
        kind = "a damaged HDF5 or MATLAB 7.3 file" if is_hdf5(content) else "damaged"
        raise DataError(f"{path} is {kind}: {type(error).__name__}: {error}") from error
    if grid is not None:
        return grid
    text = decoded(content, path)
    return read_labview(text, path) if is_labview(text) else read_text(text, path, decimal)


def _by_library(
    content: bytes, path: object, columns: Columns | None, sheet: str | None
) -> Grid | None:
    """The table in a file that a library reads; None if it has the mark of no such format."""
    if is_hdf5(content):
        return grid_of(read_hdf5(content, path), columns, path)
    if is_matlab(content):
        return grid_of(read_matlab(content, path), columns, path)
    if is_uff(content):
        return read_uff(content, path, columns is not None)
    if content.startswith(NPY):
        return grid_of(read_npy(content, path), columns, path)
    if not content.startswith(b"PK\x03\x04"):
        return None
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        members = archive.namelist()
        limits.Budget(path, len(content)).spend(sum(m.file_size for m in archive.infolist()))
        if "xl/workbook.xml" in members:
            return read_workbook(content, archive, path, sheet)
        if members and all(name.endswith(".npy") for name in members):
            return grid_of(read_npz(archive, limits.Budget(path, len(content))), columns, path)
    raise DataError(f"{path} is an archive, but not .npz or .xlsx; unpack it, or save it as CSV")
