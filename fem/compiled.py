"""The one way in which numba kernels are declared. Import this only from a module of kernels."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

prange = numba.prange


def kernel(*, parallel: bool = False, fastmath: bool = False) -> Callable[[Function], Function]:
    """Compile a function at its first call, and keep the machine code on disk."""

    def declare(function: Function) -> Function:
        return cast(Function, numba.njit(cache=True, nogil=True, parallel=parallel, fastmath=fastmath)(function))

    return declare
