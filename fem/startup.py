"""Loading the libraries that every solve needs, without the parts that none does."""

import gc
import sys
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from importlib import import_module
from threading import RLock
from types import ModuleType
from typing import Any

BLAS_THREADS = ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
_LOCK = RLock()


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


class _Deferred(ModuleType):
    """Stands in for a module, and imports it at the first use."""

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        with _LOCK:
            _withdraw(self)
        return getattr(import_module(self.__name__), name)


def _withdraw(stand_in: _Deferred) -> None:
    parent, _, child = stand_in.__name__.rpartition(".")
    for names, key in ((sys.modules, stand_in.__name__), (vars(sys.modules[parent]) if parent else {}, child)):
        if names.get(key) is stand_in:
            del names[key]


def load(name: str, *, later: Iterable[str]) -> Any:
    """Import a library, but put off those of its imports that no solve needs until it does use them.

    Each of `later` is a module, or "module:function" if the library takes that function from it by name.
    """
    if name in sys.modules:
        return import_module(name)
    with _LOCK, uncollected(), ExitStack() as stack:
        for module, _, function in (entry.partition(":") for entry in later):
            if module not in sys.modules:
                parent, _, child = module.rpartition(".")
                stand_in = _Deferred(module)
                if parent:
                    setattr(import_module(parent), child, stand_in)
                if function:
                    setattr(stand_in, function, partial(_call, stand_in, function))
                sys.modules[module] = stand_in
                stack.callback(_withdraw, stand_in)
        return import_module(name)


def _call(stand_in: _Deferred, function: str, /, *arguments: Any, **keys: Any) -> Any:
    return stand_in.__getattr__(function)(*arguments, **keys)


def load_scipy() -> None:
    """SciPy copies every name of NumPy as it loads, and so would import all of NumPy's subpackages."""
    load("scipy.sparse", later=[f"numpy.{name}" for name in ("f2py", "testing", "random", "ma", "polynomial")])


def load_pyamg() -> Any:
    return load("pyamg", later=["scipy.io:loadmat"])
