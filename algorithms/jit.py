"""The one way kernels are compiled: without the GIL, so that threads share the work."""

from __future__ import annotations

from typing import Any, Callable, TypeVar

from numba import njit

Function = TypeVar("Function", bound=Callable[..., Any])

# The cache records the module name, and fails if the same files are imported under another.
# It also misses edits to a kernel called from another file: keep callers and callees together.
_CACHE = __name__.startswith("settlesar.")


def kernel(function: Function) -> Function:
    return njit(nogil=True, cache=_CACHE, error_model="numpy")(function)


def vector_kernel(function: Function) -> Function:
    """A kernel whose sums may be reordered into vector instructions. NaN still propagates."""
    flags = {"reassoc", "contract", "nsz", "arcp"}
    return njit(nogil=True, cache=_CACHE, error_model="numpy", fastmath=flags)(function)
