"""The guard on a result folder: files arrive whole, and only files that VeriFEM wrote are ever replaced or removed."""

import errno
import os
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path, PurePosixPath
from types import TracebackType
from typing import BinaryIO, Self

from fem.errors import FemError, InputError

LEDGER = ".verifem"
PREVIOUS = ".previous"
_HEADER = "VeriFEM result folder, format 1. VeriFEM may replace or remove the files listed here, and no others."

Content = str | bytes | Iterable[bytes]


class WriteError(FemError):
    """The disk did not take a file. The command line exits with 1."""


def default_folder(name: str) -> Path:
    return Path("results", name)


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Word what the operating system refuses. A lack of room is nobody's bad input."""
    try:
        yield
    except OSError as error:
        full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EIO)
        cause = f"this cannot be written: {error.strerror or error}."
        raise (WriteError if full else InputError)(cause, file=str(path)) from None


def write_whole(path: Path, content: Content) -> None:
    """Write a file beside its place, then move it there."""
    parts = [content.encode(errors="replace")] if isinstance(content, str) else content
    draft = _draft(path)
    with writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            draft.unlink(missing_ok=True)
            with draft.open("xb") as file:
                file.writelines([parts] if isinstance(parts, bytes) else parts)
            draft.replace(path)
        except BaseException:
            with suppress(OSError):
                draft.unlink()
            raise


def _draft(path: Path) -> Path:
    return path.with_name(f".{path.name}.verifem-draft")


class ResultFolder:
    """A folder to write one result into, inside a `with` block.

    Entering refuses, before any work is done, a folder that cannot be written, that another run is using, or in which
    one of `names` is somebody else's. The first `write` sets the earlier result aside. It is dropped when the block
    ends well and put back when it fails, unless `keep` says that what was written is worth having.
    Write `result.json` last: it marks the result as complete.
    """

    def __init__(self, path: str | os.PathLike[str], names: Iterable[str] = ("result.json", "report.html")) -> None:
        self.path = Path(path).expanduser()
        self.keep = False
        self._names = tuple(names)
        self._ours: dict[str, None] = {}
        self._started = False
        self._made: list[Path] = []
        self._ledger: BinaryIO

    def __enter__(self) -> Self:
        with writing(self.path):
            if os.path.lexists(self.path) and not self.path.is_dir():
                raise InputError("this is a file, not a folder. Choose another place.", file=str(self.path))
            self._made = [folder for folder in (self.path, *self.path.parents) if not folder.exists()]
            self.path.mkdir(parents=True, exist_ok=True)
            if (self.path / LEDGER).is_symlink():
                raise self._foreign(LEDGER)
            self._ledger = (self.path / LEDGER).open("a+b", buffering=0)
            try:
                self._read_ledger()
            except BaseException:
                self._ledger.close()
                raise
        try:
            for name in self._names:
                self.check(name)
        except BaseException:
            self._close()
            raise
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: TracebackType | None) -> None:
        try:
            with writing(self.path):
                if self._started and error is None:
                    self._remove(self._listed(previous=True))
                elif self._started and not self.keep:
                    self._remove(self._listed(previous=False))
                    for name in self._listed(previous=True):
                        self._move(name, name.removeprefix(f"{PREVIOUS}/"))
        finally:
            self._close()

    def owns(self, name: str) -> bool:
        return name in self._ours and (self.path / name).is_file()

    def check(self, name: str) -> None:
        """Refuse a name that is taken by something of somebody else's."""
        if not self._inside(name) or (name not in self._ours and os.path.lexists(self.path / name)):
            raise self._foreign(name)

    def go_on(self) -> None:
        """Add to the result that is there, in place of setting it aside."""
        self._started = self.keep = True

    def write(self, name: str, content: Content) -> Path:
        """Write one file whole. `name` may have folders in it, with forward slashes."""
        self.reserve(name)
        write_whole(self.path / name, content)
        return self.path / name

    def reserve(self, name: str) -> None:
        """Enter a file as ours, before this process or another writes it."""
        self.check(name)
        with writing(self.path / name):
            if not self._started:
                self._set_aside()
            self._claim([name])

    def remove(self, name: str) -> None:
        """Remove a file, if it is there and ours."""
        if self.owns(name):
            with writing(self.path / name):
                self._remove([name])

    def _set_aside(self) -> None:
        self._remove(self._listed(previous=True))
        # The mark of a complete result goes first.
        names = sorted(self._listed(previous=False), key=lambda name: name != "result.json")
        for name in names:
            self.check(f"{PREVIOUS}/{name}")
        self._claim(f"{PREVIOUS}/{name}" for name in names)
        for name in names:
            self._move(name, f"{PREVIOUS}/{name}")
        self._started = True

    def _read_ledger(self) -> None:
        if sys.platform != "win32":
            import fcntl

            try:
                fcntl.flock(self._ledger, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise InputError("another run is writing here. Choose another folder.", file=str(self.path)) from None
            except OSError:
                pass  # Some network file systems have no locks.
        self._ledger.seek(0)
        header, *names = self._ledger.read().decode(errors="replace").splitlines() or [""]
        if not header and not names:
            self._ledger.write(f"{_HEADER}\n".encode())
        elif not header.startswith("VeriFEM result folder"):
            raise self._foreign(LEDGER)
        self._ours = dict.fromkeys(name for name in names if self._inside(name))

    def _inside(self, name: str) -> bool:
        """Whether a name stays in the folder. A ledger may have come from anywhere."""
        parts = PurePosixPath(name).parts
        if not parts or parts[0].startswith("/") or ".." in parts or set(name) & set("\\:\0") or name == LEDGER:
            return False
        *folders, file = (self.path.joinpath(*parts[: count + 1]) for count in range(len(parts)))
        blocked = any(folder.is_symlink() or folder.is_file() for folder in folders)
        return not (blocked or file.is_symlink() or file.is_dir())

    def _foreign(self, name: str) -> InputError:
        cause = f'"{name}" would be written over, but VeriFEM did not write it. Move it, or choose another folder.'
        return InputError(cause, file=str(self.path))

    def _claim(self, names: Iterable[str]) -> None:
        new = [name for name in names if name not in self._ours]
        self._ledger.write("".join(f"{name}\n" for name in new).encode())
        self._ours.update(dict.fromkeys(new))

    def _listed(self, *, previous: bool) -> list[str]:
        return [name for name in self._ours if name.startswith(f"{PREVIOUS}/") == previous]

    def _move(self, name: str, to: str) -> None:
        _draft(self.path / name).unlink(missing_ok=True)
        if (self.path / name).is_file():
            (self.path / to).parent.mkdir(parents=True, exist_ok=True)
            (self.path / name).replace(self.path / to)
            self._ours[to] = None

    def _remove(self, names: list[str]) -> None:
        for name in names:
            (self.path / name).unlink(missing_ok=True)

    def _close(self) -> None:
        """Strike from the ledger what is gone, and leave no empty folders behind."""
        with suppress(OSError), self._ledger:
            present = [name for name in self._ours if (self.path / name).is_file()]
            gone = self._ours.keys() - set(present)
            for folder in sorted({folder for name in gone for folder in Path(name).parents[:-1]}, reverse=True):
                with suppress(OSError):
                    (self.path / folder).rmdir()
            if gone:
                self._ledger.truncate(0)
                self._ledger.write("".join(f"{line}\n" for line in (_HEADER, *present)).encode())
            if not present:
                self._ledger.close()
                (self.path / LEDGER).unlink()
                for folder in self._made:
                    folder.rmdir()
