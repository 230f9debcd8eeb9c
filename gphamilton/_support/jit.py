"""Compiling loops with Numba, and keeping them on disk.

Numba takes a kept loop for current while that loop's own file is unchanged. But the functions and
constants that it uses from other files are compiled into it. So the name under which a loop is kept
has a digest of all of those, and code of another version is never even looked at.
"""

import hashlib
import pickle
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core.caching import FunctionCache
from numba.extending import is_jitted

_Function = TypeVar("_Function", bound=Callable[..., object])
_OURS = __name__.split(".")[0]


class _Cache(FunctionCache):
    """The cache only saves time, so a full disk or a broken entry must not end the work. Numba's
    public ``cache=True`` raises in both cases."""

    def load_overload(self, signature: Any, context: object) -> object:
        try:
            found = super().load_overload(signature, context)
        except Exception:  # a broken pickle raises any kind
            with suppress(OSError):
                self.flush()  # an empty index, to which the new entry can be added
            return None
        # After a write that failed half way, the index may point to the code for other types.
        types = tuple(getattr(signature, "args", signature))
        return found if found is not None and found.signature.args == types else None

    def save_overload(self, signature: object, compiled: object) -> None:
        with suppress(OSError, EOFError, pickle.UnpicklingError):
            super().save_overload(signature, compiled)


def jit(
    *liberties: str, inline: bool = False, allocates: bool = True
) -> Callable[[_Function], _Function]:
    """``liberties`` are fast-math flags, beside the fusing of products and sums. ``inline``
    is for a small helper of other loops, where a call would cost more than the work. One
    that ``allocates`` nothing is spared the counting of references to its arrays."""
    options: Any = {"nogil": True, "error_model": "numpy", "fastmath": {"contract", *liberties}}
    options["inline"] = "always" if inline and allocates else "never"
    options["forceinline"] = inline  # by LLVM, which compiles faster but leaves the counting in
    options["_nrt"] = allocates

    def decorate(function: _Function) -> _Function:
        dispatcher = numba.njit(**options)(function)
        # With no source or no writable folder, each process compiles for itself.
        with suppress(RuntimeError, OSError):
            function.__qualname__ = f"{function.__name__}_{_digest(function.__module__)}"
            dispatcher._cache = _Cache(function)  # as cache=True does
        return cast(_Function, dispatcher)

    return decorate


@cache
def _digest(name: str) -> str:
    """A digest of all that a module's loops can be compiled from, when the first is defined."""
    parts = [
        numba.__version__.encode(),
        *_ingredients(sys.modules[name], name.split(".")[0], set()),
    ]
    return hashlib.sha256(b"\0".join(parts)).hexdigest()[:16]


def _ingredients(value: object, package: str, seen: set[str]) -> Iterator[bytes]:
    """A constant's value. For a compiled function, or anything else that a module of the
    ``package`` defines: that module's source, and the ingredients of its globals."""
    if isinstance(value, int | float | complex | str | np.generic):
        yield repr(value).encode()
    elif isinstance(value, np.ndarray):
        yield repr(value.tolist()).encode()
    elif isinstance(value, tuple | list):
        for item in value:
            yield from _ingredients(item, package, seen)
    else:
        name = value.__name__ if isinstance(value, ModuleType) else getattr(value, "__module__", "")
        is_ours = str(name).split(".")[0] in (package, _OURS) or is_jitted(cast(Any, value))
        if is_ours and name not in seen:
            seen.add(name)
            members = vars(sys.modules[name])
            yield Path(members.get("__file__", "")).read_bytes()
            if "__path__" not in members:  # a package gains members as its modules are imported
                used = [item for key, item in members.items() if not key.startswith("__")]
                yield from _ingredients(used, package, seen)
