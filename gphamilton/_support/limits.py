"""Sizes past which input is refused at once. Each lies well above real use."""

import zipfile

from ..errors import DataError

FILE_BYTES = 2 * 2**30  # a table or a model file; ten million states of D = 4 as text are 1.6 GB
UNPACKED_BYTES = 4 * 2**30  # the contents of an archive: a model file, .npz or .xlsx
SMALL_BYTES = 2**28  # a table's file may unpack to this much, or else to
PACKING = 50  # this many times its own size
ARRAYS, HDF5_ARRAYS = 300_000, 10_000  # in a table's file, with its structs, cells and groups
UFF_BYTES, UFF_SETS = 2**27, 10_000  # in memory, pyuff takes several times a record's size
NESTING = 32  # kernels within kernels; structs, cells or groups within others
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


class Budget:
    """Counts what a table's file of ``size`` bytes unpacks to, and refuses it past the limits."""

    def __init__(self, path: object, size: int, arrays: int | None = None) -> None:
        self._path, self._arrays, self._spent, self._entered = path, arrays or ARRAYS, 0, 0
        self._bytes = min(max(SMALL_BYTES, PACKING * size), UNPACKED_BYTES)

    def check(self, size: int) -> None:
        """Whether so many more bytes are within the limit."""
        if (total := self._spent + size) > self._bytes:
            raise DataError(
                f"{self._path}, unpacked, is at least {total / 2**30:.3g} GB, and the limit for a "
                f"file of its size is {self._bytes / 2**30:.3g} GB; save only the columns that you "
                "need, or save it without compression"
            )

    def spend(self, size: int) -> None:
        self.check(size)
        self._spent += size

    def enter(self, depth: int = 0) -> None:
        """Counts one array, struct, cell or group that lies within ``depth`` others."""
        self._entered += 1
        if depth > NESTING:
            raise DataError(f"{self._path} is nested deeper than the limit of {NESTING}")
        if self._entered > self._arrays:
            raise DataError(f"{self._path} holds more arrays than the limit of {self._arrays:,}")


def check_grid(points: int) -> None:
    if points > GRID_POINTS:
        raise DataError(f"a grid of {points:,} points is too large; the limit is {GRID_POINTS:,}")
