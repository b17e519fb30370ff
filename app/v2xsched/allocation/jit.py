"""Compilation with numba. Importing this takes a while, so its users are imported late.

No fast-math flag is set: NaN marks a missing sample, and infinity a hopeless one.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from numba import njit

_Function = TypeVar("_Function", bound=Callable[..., Any])


def compiled(function: _Function) -> _Function:
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy"}
    try:
        return cast(_Function, njit(cache=True, **options)(function))
    except RuntimeError:  # A read-only install with no writable cache folder either.
        return cast(_Function, njit(**options)(function))


def inlined(function: _Function) -> _Function:
    return cast(_Function, njit(forceinline=True, error_model="numpy")(function))
