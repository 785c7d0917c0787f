"""The one way in which numba kernels are declared. Import this only from a module of kernels.

Kernels release the interpreter's lock and are threaded by `fem.threads.spread`. numba's own thread pools spin while
they wait, and one of them aborts when two threads of the user's enter it at once.
"""

import sys
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar, cast

from fem.startup import uncollected

with uncollected():
    import numba
    from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])

_QUICK_LOADING = (0, 68)
"""The release of numba whose private cache interface `_load` is known to fit."""


def kernel(function: Function) -> Function:
    """Compile a function at its first call, and keep the machine code on disk: beside it, or in the user's cache."""
    options: dict[str, Any] = {"nogil": True, "fastmath": {"contract"}, "error_model": "numpy"}
    try:
        dispatcher = numba.njit(cache=True, **options)(function)
    except RuntimeError:  # No folder can be written to.
        return cast(Function, numba.njit(**options)(function))
    if numba.version_info.short == _QUICK_LOADING:
        dispatcher._cache.load_overload = partial(_load, dispatcher._cache)
    return cast(Function, dispatcher)


def _load(cache: Any, signature: Any, context: Any) -> Any:
    """Load machine code without first importing the whole compiler, which takes a tenth of a large solve."""
    from numba.core.runtime import rtsys

    rtsys.initialize(context)
    with cache._guard_against_spurious_io_errors():
        return cache._load_overload(signature, context)


class _Notice(event.Listener):  # type: ignore[misc]
    """Explains the wait, once. Loading a kernel from the cache is no such event."""

    given = False

    def on_start(self, compilation: Any) -> None:
        if not self.given and str(compilation.data["dispatcher"].py_func.__module__).startswith("fem."):
            self.given = True
            print("Compiling the kernels for large problems. Later runs load them from a cache.", file=sys.stderr)

    def on_end(self, compilation: Any) -> None:
        pass


event.register("numba:compile", _Notice())
