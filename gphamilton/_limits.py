"""Sizes past which input is refused at once. Each lies well above real use."""

import zipfile

from .errors import DataError

FILE_BYTES = 2 * 2**30  # a table or a model file; ten million states of D = 4 as text are 1.6 GB
UNPACKED_BYTES = 4 * 2**30  # the contents of an archive: a model file, .npz or .xlsx
NESTING = 32  # kernels within kernels
DEGREE = 30  # of a polynomial kernel
MONOMIALS = 10_000  # of a polynomial mean function in a model file
GRID_POINTS = 2000**2  # of a figure or a likelihood surface


def check_size(size: int, what: object, limit: int, error: type[DataError] = DataError) -> None:
    if size > limit:
        raise error(f"{what} is {size / 2**30:.3g} GB, and the limit is {limit / 2**30:.3g} GB")


def check_unpacked(
    archive: zipfile.ZipFile, path: object, error: type[DataError] = DataError
) -> None:
    """``zipfile`` never unpacks more than a member declares, so the declarations can be trusted."""
    total = sum(member.file_size for member in archive.infolist())
    check_size(total, f"{path}, unpacked,", UNPACKED_BYTES, error)


def check_grid(points: int) -> None:
    if points > GRID_POINTS:
        raise DataError(f"a grid of {points:,} points is too large; the limit is {GRID_POINTS:,}")
