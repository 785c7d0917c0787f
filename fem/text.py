"""Users' text files, however they were saved."""

import codecs
import os
import unicodedata
from pathlib import Path

from fem.errors import InputError, nearest

# UTF-32 comes first: its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: str | os.PathLike[str], *, limit: int | None = None, warnings: list[str] | None = None) -> str:
    """The text of a file of at most `limit` bytes, without a byte-order mark and with plain line ends.

    A file that is neither UTF-8 nor marked is read as Windows-1252, and `warnings` is told so.
    """
    path = Path(path)
    try:
        if not path.is_file():
            if path.exists():
                raise InputError("this is a folder or a device, not a file.", file=str(path))
            raise InputError(no_such_file(path), file=str(path))
        size = path.stat().st_size
        if limit is not None and size > limit:
            raise InputError(f"the file has {size:,} bytes, and the limit is {limit:,}.", file=str(path))
        data = path.read_bytes()
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or str(error)
        raise InputError(f"the file cannot be read: {cause}.", file=str(path)) from None
    return decode(data, name=str(path), warnings=warnings)


def legible(name: str) -> str:
    """A file's name for a title. One in a legacy code page reaches Python with characters that cannot be drawn."""
    return decode(name.encode(errors="surrogateescape"), name=name)


def no_such_file(path: Path) -> str:
    """The message for a missing file. It suggests the name with its suffix, or else the nearest."""
    try:
        others = [other for other in path.parent.iterdir() if other.is_file()]
    except (OSError, ValueError):
        others = []
    if whole := sorted(f'"{other.name}"' for other in others if other.stem == path.name):
        return f"there is no such file. Did you mean {' or '.join(whole)}?"
    return f"there is no such file.{nearest(path.name, (other.name for other in others))}"


def decode(data: bytes, *, name: str, warnings: list[str] | None = None) -> str:
    """What `read_text` makes of a file's bytes."""
    encoding = _wide_encoding(data)
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding:
            raise InputError(f"the file is {encoding.upper()} text that is damaged or cut off.", file=name) from None
        # Byte by byte, so that a UTF-8 file with one pasted character keeps the rest.
        legacy = {0xDC00 + byte: bytes([byte]).decode("cp1252", errors="replace") for byte in range(128, 256)}
        text = data.decode("utf-8", errors="surrogateescape").translate(legacy)
        if warnings is not None:
            warnings.append(f"{name} is not UTF-8 and was read as Windows-1252. If names look wrong, save it as UTF-8.")
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    if "\0" in text or data.startswith(b"PK\x03\x04"):
        raise InputError("this is not a text file. From a spreadsheet or word processor, save it as text.", file=name)
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text


def _wide_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Unmarked UTF-16 shows itself by the zero in each ASCII character.
    even, odd = data[0:400:2], data[1:400:2]
    if 2 * odd.count(0) > len(odd) and 0 not in even:
        return "utf-16-le"
    if 2 * even.count(0) > len(even) and 0 not in odd:
        return "utf-16-be"
    return None


def locate(folder: Path, written: str) -> Path:
    """The file that a path written in a case file means, also if that was on Windows or macOS.

    There, backslashes separate folders, and neither letter case nor the way that accents are composed matters.
    """
    # In double quotes, TOML has read the "\t" of "data\table.csv" as a tab.
    restored = written.translate({ord(code): f"/{letter}" for code, letter in zip("\b\t\n\f\r", "btnfr", strict=True)})
    try:
        if (folder / written).exists():
            return folder / written
        path = folder
        for part in Path(restored.replace("\\", "/").strip()).expanduser().parts:
            if not (path / part).exists():
                names = [entry.name for entry in path.iterdir()] if path.is_dir() else []
                alike = [name for name in names if _folded(name) == _folded(part)]
                if len(alike) != 1:
                    raise InputError(f'there is no "{part}" in {path.resolve()}.{nearest(part, names)}')
                part = alike[0]
            path /= part
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(f"the path cannot be followed: {getattr(error, 'strerror', None) or error}.") from None
    return path


def _folded(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold()
