"""NumPy's archive of plain arrays, with one JSON header. Nothing in it can be code, and each part has a checksum."""

import io
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from fem.errors import InputError

FORMAT = 1

Header = dict[str, Any]
Arrays = dict[str, Any]


def pack(header: Header, arrays: Mapping[str, Any]) -> bytes:
    text = json.dumps({"format": FORMAT, **header}, default=lambda value: value.tolist())
    content = io.BytesIO()
    np.savez(content, header=np.frombuffer(text.encode(), dtype=np.uint8), **arrays)
    return content.getvalue()


def unpack(source: BinaryIO) -> tuple[Header, Arrays]:
    with np.load(source, allow_pickle=False) as archive:
        arrays = dict(archive)
    return json.loads(arrays.pop("header").tobytes()), arrays


def read_archive(path: Path) -> tuple[Header, Arrays]:
    try:
        with path.open("rb") as file:
            header, arrays = unpack(file)
        version = header["format"]
    except OSError as error:
        raise InputError(f"this cannot be read: {error.strerror or 'the file is damaged'}.", file=str(path)) from None
    except Exception:
        # A damaged archive can trip the readers of zip, NumPy and JSON in any way at all.
        raise InputError("the file is damaged, or is not one of VeriFEM's.", file=str(path)) from None
    if version != FORMAT:
        cause = f"this has format {version}, and this version of VeriFEM reads format {FORMAT}. Upgrade VeriFEM."
        raise InputError(cause, file=str(path))
    return header, arrays | _joined(path, header) if "parts" in header else arrays


def part_name(name: str, part: int) -> str:
    """Where one process of a distributed run keeps its stretch of an archive's arrays."""
    folder, _, file = name.rpartition("/")
    return f"{folder or '.'}/part_{part:05d}/{file}"


def _joined(path: Path, header: Header) -> Arrays:
    stretches: dict[str, list[Any]] = {}
    for part in range(header["parts"]):
        file = path.parent / part_name(path.name, part)
        own, arrays = read_archive(file)
        if own.get("run") != header.get("run"):
            raise InputError("this belongs to another run. Solve the case again.", file=str(file))
        for name, array in arrays.items():
            stretches.setdefault(name, []).append(array)
    return {name: np.concatenate(found, int(name.startswith("boundary_"))) for name, found in stretches.items()}
