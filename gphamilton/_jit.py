"""Compiling loops with Numba."""

import pickle
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache

_Function = TypeVar("_Function", bound=Callable[..., object])


class _Cache(FunctionCache):
    """It only saves time, so a full disk or a broken entry must not end the work."""

    def load_overload(self, signature: object, context: object) -> object:
        try:
            return super().load_overload(signature, context)
        except Exception:  # a broken pickle raises any kind
            with suppress(OSError):
                self.flush()  # an empty index, to which the new entry can be added
            return None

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
        with suppress(RuntimeError):  # no folder is writable, so each process compiles for itself
            dispatcher._cache = _Cache(function)  # as cache=True does
        return cast(_Function, dispatcher)

    return decorate
