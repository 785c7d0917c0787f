"""Loading the libraries that every solve needs, without the parts that none does."""

import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager

BLAS_THREADS = ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
_UNUSED = ("f2py", "testing")


@contextmanager
def uncollected() -> Iterator[None]:
    """Imports make many objects that live to the end. Searching them for garbage meanwhile is wasted time."""
    collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if collecting:
            gc.enable()


def load_scipy() -> None:
    """Import SciPy's sparse matrices.

    SciPy copies every name of NumPy as it loads, and so imports NumPy's Fortran wrapper and test tools, which take a
    tenth of a small solve. They are hidden from it for that moment, and stay available to everyone as before.
    """
    if "scipy.sparse" in sys.modules:
        return
    import numpy as np

    kept: dict[str, object] = {name: vars(np)[name] for name in ("__all__", "__dir__") if name in vars(np)}
    listed, exported = ([name for name in names if name not in _UNUSED] for names in (dir(np), np.__all__))
    vars(np).update(__all__=exported, __dir__=lambda: listed)
    try:
        with uncollected():
            import scipy.sparse  # noqa: F401
    finally:
        del vars(np)["__dir__"]
        vars(np).update(kept)
