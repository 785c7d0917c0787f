"""Gmsh is one global program. A session borrows it quietly, from any thread, and hands it back as it was."""

import ctypes
import os
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from tempfile import TemporaryDirectory, TemporaryFile
from threading import RLock
from typing import Any

from fem.errors import FemError, InputError
from fem.startup import load

_LOCK = RLock()
_OPTIONS = {"General.Terminal": 0, "General.NumThreads": 1, "General.AbortOnError": 2, "General.NoPopup": 1}
_DEBIAN_PACKAGES = "libglu1-mesa libgl1 libxcursor1 libxinerama1 libxft2 libxrender1 libfontconfig1 libgomp1"


class MeshingFailed(InputError):
    """Gmsh could not read, build or mesh a geometry."""


def load_gmsh() -> Any:
    try:
        return import_module("gmsh")
    except OSError as error:
        raise FemError(
            f"Gmsh cannot start, because a system library is missing ({error}). On Debian or Ubuntu:"
            f" sudo apt-get install {_DEBIAN_PACKAGES}"
        ) from error


def load_pygmsh() -> Any:
    load_gmsh()
    return load("pygmsh", later=["meshio"])


@contextmanager
def session(*, live: bool = False) -> Iterator[Any]:
    """The `gmsh` module with an empty model and default options or, if `live`, with the user's model and options."""
    gmsh = load_gmsh()
    with _LOCK, _borrowed(gmsh, live) if gmsh.isInitialized() else _started(gmsh):
        set_options(gmsh, _OPTIONS)
        if not live:
            gmsh.model.mesh.generate(0)  # Gmsh remembers its last error, even when restarted, until it next meshes.
        try:
            yield gmsh
        except Exception as error:
            # Gmsh's API raises bare exceptions, and nothing else here does.
            if type(error) is not Exception:
                raise
            raise MeshingFailed(f"Gmsh reports: {error}") from None


def set_options(gmsh: Any, options: dict[str, Any]) -> None:
    for name, value in options.items():
        (gmsh.option.setString if isinstance(value, str) else gmsh.option.setNumber)(name, value)


def checked(gmsh: Any, step: Callable[..., object], *arguments: object) -> None:
    """Open a file or generate a mesh. An exception thrown inside these leaves Gmsh locked, so read its log instead."""
    set_options(gmsh, {"General.AbortOnError": 1})
    try:
        step(*arguments)
    finally:
        set_options(gmsh, _OPTIONS)
    if error := gmsh.logger.getLastError():
        raise MeshingFailed(f"Gmsh reports: {error}")


@contextmanager
def silenced(*, on_failure_only: bool = False) -> Iterator[None]:
    """Discard what the libraries inside Gmsh write to the process's standard output, whatever Gmsh is told.

    With `on_failure_only` it is passed on after a success, since it then comes from the user's own code.
    """
    try:
        sys.stdout.flush()
        kept = os.dup(1)
    except (AttributeError, OSError, ValueError):
        yield
        return
    with TemporaryFile() as sink, os.fdopen(kept, "wb") as output:
        os.dup2(sink.fileno(), 1)
        try:
            yield
        finally:
            if os.name == "posix":
                ctypes.CDLL(None).fflush(None)
            os.dup2(kept, 1)
        if on_failure_only:
            sink.seek(0)
            output.write(sink.read())


@contextmanager
def _signals_kept() -> Iterator[None]:
    """Starting Gmsh resets signals, which would undo `nohup` and the program's own handlers."""
    if sys.platform == "win32":
        yield
        return
    # Python's own call works on the main thread only. The buffers are larger than any system's struct sigaction.
    sigaction = ctypes.CDLL(None).sigaction
    kept = {number: ctypes.create_string_buffer(1024) for number in range(1, 32)}
    for number, action in kept.items():
        sigaction(number, None, action)
    try:
        yield
    finally:
        for number, action in kept.items():
            sigaction(number, action, None)


@contextmanager
def _started(gmsh: Any) -> Iterator[None]:
    with _signals_kept():
        gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        yield
    finally:
        gmsh.finalize()


@contextmanager
def _borrowed(gmsh: Any, live: bool) -> Iterator[None]:
    options, current, models = _changed_options(gmsh), gmsh.model.getCurrent(), len(gmsh.model.list())
    if not live:
        _reset_options(gmsh)
        gmsh.model.add("verifem")
    try:
        yield
    finally:
        # Opening a file can add a model of its own.
        for name in reversed(gmsh.model.list()[models:]):
            gmsh.model.setCurrent(name)
            gmsh.model.remove()
        gmsh.model.setCurrent(current)
        _reset_options(gmsh)
        set_options(gmsh, options)


def _reset_options(gmsh: Any) -> None:
    gmsh.option.restoreDefaults()
    set_options(gmsh, _OPTIONS)


def _changed_options(gmsh: Any) -> dict[str, Any]:
    """The options that differ from their defaults. Gmsh lists them only in a file."""
    options = {name: gmsh.option.getNumber(name) for name in _OPTIONS}
    set_options(gmsh, _OPTIONS)
    with TemporaryDirectory() as folder:
        path = Path(folder, "options.opt")
        gmsh.write(str(path))
        text = path.read_text(errors="replace")
    found = re.findall(r'^((?:General|Geometry|Mesh|Solver|PostProcessing|Print)\.\w+) = ("?)', text, re.MULTILINE)
    return {name: (gmsh.option.getString if quote else gmsh.option.getNumber)(name) for name, quote in found} | options
