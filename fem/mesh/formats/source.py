"""Open mesh files, and the files that they name, as data and within limits."""

import codecs
from pathlib import Path

from fem.errors import InputError

LARGEST_FILE = 16 * 2**30


def check_file(path: Path) -> None:
    """Refuse what is missing, empty, too large, or no plain file: a device or a pipe might never end."""
    if not path.is_file():
        cause = "is not a plain file" if path.exists() else "does not exist"
        raise InputError(f'"{path}" {cause}.')
    size = path.stat().st_size
    if size > LARGEST_FILE:
        raise InputError(f'"{path.name}" has {size / 2**30:.0f} GiB; the limit is {LARGEST_FILE // 2**30} GiB.')


def text_bytes(path: Path) -> bytes:
    """A file's bytes, without a byte-order mark, and in UTF-8 if an editor saved them as UTF-16."""
    check_file(path)
    data = path.read_bytes()
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16", errors="replace").encode()
    return data.removeprefix(codecs.BOM_UTF8)


def decode_name(name: bytes) -> str:
    """A group's name, from UTF-8 or else the Western Windows code page, without padding."""
    name = name.partition(b"\0")[0].strip()
    try:
        return name.decode()
    except UnicodeDecodeError:
        return name.decode("cp1252", errors="replace")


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
