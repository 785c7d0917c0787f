"""Open mesh files, and the files that they name, as data and within limits."""

import codecs
import re
from collections.abc import Callable
from pathlib import Path

import numpy as np

from fem import memory
from fem.errors import InputError
from fem.mesh.raw import RawMesh
from fem.text import decode

LARGEST_FILE = 16 * 2**30
MOST_INCLUDES = 10_000
DEEPEST_INCLUDE = 32


def check_file(path: Path) -> None:
    """Refuse what is missing, too large, or no plain file: a device or a pipe might never end."""
    if not path.is_file():
        cause = "is not a plain file" if path.exists() else "does not exist"
        raise InputError(f'"{path}" {cause}.')
    size = path.stat().st_size
    if size > LARGEST_FILE:
        raise InputError(f'"{path.name}" has {size / 2**30:.0f} GiB; the limit is {LARGEST_FILE // 2**30} GiB.')
    if size > 2**28 and path.suffix.lower() not in (".h5", ".hdf5"):
        memory.require(2.5 * size, f'reading "{path.name}"')


def text_bytes(path: Path) -> bytes:
    """A file's bytes, without a byte-order mark, and in UTF-8 if an editor saved them as UTF-16."""
    check_file(path)
    data = path.read_bytes()
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return decode(data, name=str(path)).encode()
    return data.removeprefix(codecs.BOM_UTF8)


def decode_name(name: bytes) -> str:
    """A group's name, from UTF-8 or else the Western Windows code page, without padding."""
    name = name.partition(b"\0")[0].strip()
    try:
        return name.decode()
    except UnicodeDecodeError:
        return name.decode("cp1252", errors="replace")


def check_ending(path: Path, raw: RawMesh, ends_among_cells: Callable[[bytes], bool]) -> None:
    """A format with no counts and no last line shows a cut only by the nodes that are left without their cells."""
    used = np.zeros(len(raw.points), dtype=bool)
    for _, cells in raw.blocks:
        used[cells] = True
    spare = len(used) - int(used.sum())
    if spare < max(5, len(used) / 10) or not ends_among_cells(data := text_bytes(path).upper()):
        return
    sign = f"{spare} of its {len(used)} nodes belong to no cell"
    if not data.rstrip(b" \t").endswith((b"\n", b"\r")):
        raise InputError(f"the file is cut off: it stops within a line, and {sign}. If it is whole, end that line.")
    raw.notices.append(f"the file may be cut off, and a part of the body missing: {sign}.")


def companion(path: Path, name: str) -> Path:
    """The file that `path` names, perhaps with Windows' separators and letter case, or by a folder since moved."""
    named = path.parent / name.strip().strip("\"'").replace("\\", "/")
    if not named.exists():
        folder = named.parent if named.parent.is_dir() else path.parent
        named = next((other for other in folder.iterdir() if other.name.casefold() == named.name.casefold()), named)
    if not named.is_file():
        raise InputError(f'it needs the file "{name.strip()}", which is missing or is not a plain file.')
    check_file(named)
    return named


def with_includes(path: Path, pattern: re.Pattern[str], keep: Callable[[re.Match[str]], str] = lambda _: "") -> str:
    """A file's text, with each match of `pattern` replaced by the text of the file that its group "file" names.

    `keep` gives what stays of the match, in front of that text.
    """
    count = size = 0

    def expand(chain: tuple[Path, ...]) -> str:
        nonlocal count, size
        count, size = count + 1, size + chain[-1].stat().st_size
        if chain[-1].resolve() in [earlier.resolve() for earlier in chain[:-1]]:
            raise InputError(f'"{chain[-1].name}" includes itself.')
        if count > MOST_INCLUDES or len(chain) > DEEPEST_INCLUDE or size > LARGEST_FILE:
            raise InputError(
                f"the includes pass a limit: {MOST_INCLUDES} files, {DEEPEST_INCLUDE} deep,"
                f" {LARGEST_FILE // 2**30} GiB in all."
            )

        def replace(match: re.Match[str]) -> str:
            name = match["file"].replace("\n", "")
            try:
                included = companion(chain[-1], name)
            except InputError:
                included = companion(path, name)
            return keep(match) + expand((*chain, included))

        return pattern.sub(replace, "\n" + decode(chain[-1].read_bytes(), name=str(chain[-1])) + "\n")

    return expand((path,))
