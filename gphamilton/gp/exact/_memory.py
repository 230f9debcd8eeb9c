"""Refusing an exact model that cannot fit in memory, before it tries."""

from collections.abc import Iterator
from pathlib import Path, PurePosixPath

import psutil

from ...data import FieldData, observed_count
from ...errors import TooLargeError

_SLOW_ROWS = 10_000  # observed numbers beyond which an exact fit takes many minutes
_MATRICES = {"lapack": 1.2, "eigenvectors": 3.2, "tensorflow": 12.0}  # Gram matrices held at once
# For each version of cgroups: its folder, and its names for the limit, the use, and the idle cache.
_CGROUPS = {
    "": ("sys/fs/cgroup", "memory.max", "memory.current", "inactive_file"),
    "memory": (
        "sys/fs/cgroup/memory",
        "memory.limit_in_bytes",
        "memory.usage_in_bytes",
        "total_inactive_file",
    ),
}


def available_bytes() -> int:
    return min([psutil.virtual_memory().available, *cgroup_rooms(Path("/"))])


def cgroup_rooms(root: Path) -> Iterator[int]:
    """What is left under the limit of this process's control group, and of each group around it."""
    own = {"": "/", "memory": "/"}
    for line in _text(root / "proc/self/cgroup").splitlines():
        _, controllers, path = line.split(":", 2)
        own |= dict.fromkeys(own.keys() & controllers.split(","), path)
    for version, (mount, limit, used, idle) in _CGROUPS.items():
        group = PurePosixPath(own[version].lstrip("/"))
        for folder in (root / mount / part for part in (group, *group.parents)):
            if (most := _text(folder / limit).strip()).isdecimal():
                statistics = dict(
                    line.split() for line in _text(folder / "memory.stat").splitlines()
                )
                yield max(
                    0, int(most) - int(_text(folder / used) or 0) + int(statistics.get(idle, 0))
                )


def _text(path: Path) -> str:
    try:
        return path.read_text()
    except OSError:  # no such group, or another system
        return ""


def suits_exact(data: FieldData) -> bool:
    rows = observed_count(data)
    return rows <= _SLOW_ROWS and needed_bytes(rows) <= available_bytes()


def needed_bytes(rows: int, backend: str = "lapack") -> float:
    return _MATRICES[backend] * 8 * rows**2


def check_memory(rows: int, backend: str = "lapack") -> None:
    what, cure = f"{rows:,} observed numbers", "use SparseHamiltonianGP"
    check_bytes(needed_bytes(rows, backend), what, cure, " in the exact model")


def check_bytes(needed: float, what: str, cure: str, where: str = "") -> None:
    """Refuses ``what`` if it needs more memory than is available."""
    if needed > 2**27 and needed > (available := available_bytes()):
        raise TooLargeError(
            f"{what} need about {needed / 2**30:,.1f} GB{where}, "
            f"and {available / 2**30:,.1f} GB are available; {cure}"
        )
