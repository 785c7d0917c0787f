"""Loading the libraries that every solve needs, without the parts that none does."""

import gc
import sys

_UNUSED = ("f2py", "testing")


def load_scipy() -> None:
    """Import SciPy's sparse matrices.

    SciPy copies every name of NumPy as it loads, and so imports NumPy's Fortran wrapper and test tools, which take a
    tenth of a small solve. They are hidden from it for that moment, and stay available to everyone as before.
    """
    if "scipy.sparse" in sys.modules:
        return
    import numpy as np

    kept = {name: vars(np)[name] for name in ("__all__", "__dir__") if name in vars(np)}
    listed, exported = ([name for name in names if name not in _UNUSED] for names in (dir(np), np.__all__))
    collecting = gc.isenabled()
    vars(np).update(__all__=exported, __dir__=lambda: listed)
    gc.disable()
    try:
        import scipy.sparse  # noqa: F401
    finally:
        del vars(np)["__dir__"]
        vars(np).update(kept)
        if collecting:
            gc.enable()
