"""Draws in a process of its own, because VTK may abort the process that it is in when there is no OpenGL.

That process loads VTK while the solve is still running, so that a picture adds little to the wait.
"""

import io
import json
import os
import signal
import subprocess
import sys
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from typing import IO, Self

from fem.errors import FemError
from fem.output.archive import Arrays, Header, pack, unpack

_START = "import json, sys; sys.path[:] = json.loads(sys.argv[1]); from fem.output.renderer import serve; serve()"
_PAINTERS = {"still": "stills", "animation": "stills", "groups": "labelled", "probe": "stills"}
_INSTALL = (
    "On Debian or Ubuntu, install it with: sudo apt-get install libegl1 libgl1 libgl1-mesa-dri. On Fedora:"
    " sudo dnf install mesa-libEGL mesa-libGL mesa-dri-drivers."
)


class NoPicture(FemError):
    """A picture could not be drawn."""


class Renderer:
    """Use it in a `with` block. After one failure that ends the process, every request fails in the same words."""

    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None
        self._failure: str | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        if self._process is not None:
            self._process.kill()
            self._process.wait()
            for stream in (self._process.stdin, self._process.stdout, self._log):
                with suppress(OSError), _no_pipe_signal():
                    assert stream is not None
                    stream.close()
            self._process = None

    def start(self) -> None:
        """Begin to load VTK, without waiting for it."""
        if self._process is None and self._failure is None:
            command = [sys.executable, "-P", "-c", _START, json.dumps([str(entry) for entry in sys.path if entry])]
            try:
                self._log = tempfile.TemporaryFile()  # noqa: SIM115
                self._process = subprocess.Popen(
                    command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=self._log
                )
            except OSError as error:
                self._failure = f"No picture was drawn: {error}."

    def draw(self, painter: str, header: Header, body: Arrays, frames: Iterable[Arrays] = ()) -> bytes:
        """The file that one of the painters makes. Frames are passed on one at a time."""
        self.start()
        if self._failure is None:
            assert self._process and self._process.stdin and self._process.stdout
            try:
                _send(self._process.stdin, pack({"painter": painter, **header}, body))
                for frame in frames:
                    _send(self._process.stdin, pack({}, frame))
                _send(self._process.stdin, b"")
                return _receive(self._process.stdout)
            except (OSError, EOFError):
                self._failure = self._cause(self._process.wait())
            except BaseException:
                self.close()  # It is in the middle of a request.
                raise
        raise NoPicture(self._failure)

    def _cause(self, status: int) -> str:
        self._log.seek(0)
        log = self._log.read().decode(errors="replace")
        if _READY not in log:
            return f"No picture was drawn, because VTK finds no working OpenGL. {_INSTALL}"
        last = log.rpartition(_READY)[2].strip().rpartition("\n")[2]
        return f"No picture was drawn: {last or f'the process that draws ended with status {status}'}."


_READY = "OpenGL works."


@contextmanager
def _no_pipe_signal() -> Iterator[None]:
    """Once a user has started Gmsh, a write to a closed pipe ends the process, in place of raising an error."""
    if sys.platform == "win32":
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGPIPE})
    try:
        yield
    finally:
        if signal.SIGPIPE in signal.sigpending():
            signal.sigwait({signal.SIGPIPE})
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _send(stream: IO[bytes], message: bytes) -> None:
    with _no_pipe_signal():
        stream.write(len(message).to_bytes(8, "little"))
        stream.write(message)
        stream.flush()


def _receive(stream: IO[bytes]) -> bytes:
    length = stream.read(8)
    message = stream.read(int.from_bytes(length, "little"))
    if len(length) < 8 or len(message) < int.from_bytes(length, "little"):
        raise EOFError
    return message


def serve() -> None:
    """The drawing process: answer requests until there are no more."""
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # Whatever a library prints must stay out of the replies.
    import_module("fem.output.stills").probe()
    import_module("fem.output.labelled")
    print(_READY, file=sys.stderr, flush=True)
    requests = sys.stdin.buffer
    while True:
        header, body = unpack(io.BytesIO(_receive(requests)))
        frames = (unpack(io.BytesIO(message))[1] for message in iter(lambda: _receive(requests), b""))
        painter = getattr(import_module(f"fem.output.{_PAINTERS[header['painter']]}"), header["painter"])
        picture = painter(header, body, frames)
        for _ in frames:
            pass
        _send(replies, picture)
