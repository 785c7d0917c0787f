"""Read runs of numbers from text or binary data, and say so when they stop short."""

import warnings
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fem.errors import InputError

Numbers = NDArray[Any]


def cut_off(where: str) -> InputError:
    return InputError(f"the file is cut off or damaged: {where} ends too early. Save or copy it again.")


def parse_numbers(text: bytes, kind: type[int] | type[float], where: str) -> Numbers:
    """All the numbers in a text that holds nothing else but white space."""
    if not text or text.isspace():
        return np.zeros(0, dtype=kind)
    if kind is float and (b"D" in text or b"d" in text):
        text = text.translate(bytes.maketrans(b"Dd", b"ee"))
    with warnings.catch_warnings():
        # Older NumPy only warns when it stops at a word.
        warnings.simplefilter("error", DeprecationWarning)
        try:
            return np.fromstring(text, dtype=kind, sep=" ")
        except (ValueError, DeprecationWarning):
            expected = "whole numbers" if kind is int else "numbers"
            raise InputError(f"{where} should hold only {expected}, but holds something else.") from None


def parse_rows(text: bytes, kind: type[int] | type[float], where: str) -> tuple[Numbers, Numbers, Numbers]:
    """The numbers in a text, and for each line that has any, the place of its first and how many it has."""
    values = parse_numbers(text, kind, where)
    codes = np.frombuffer(b" " + text + b"\n", dtype=np.uint8)
    words = np.flatnonzero((codes[1:] > 32) & (codes[:-1] <= 32))
    if len(words) != len(values):
        raise InputError(f"{where} holds numbers that run into each other.")
    counts = np.diff(np.searchsorted(words, np.flatnonzero(codes == 10)), prepend=0)
    counts = counts[counts > 0]
    return values, np.cumsum(counts) - counts, counts


def run_length(values: Numbers, width: int, columns: list[int]) -> int:
    """How many rows of `width` values agree with the first in some columns."""
    rows = values[: len(values) // width * width].reshape(-1, width)
    done = 0
    while done < len(rows):
        differs = (rows[done : 4 * done + 64, columns] != rows[0, columns]).any(axis=1)
        if differs.any():
            return done + int(differs.argmax())
        done += len(differs)
    return done


class Stream:
    """Numbers taken in turn: from an array of parsed text, or from bytes in the byte order `order`."""

    def __init__(self, source: Numbers | bytes, where: str, *, position: int = 0, order: str = "<") -> None:
        self.source, self.where, self.position, self.order = source, where, position, order

    def take(self, code: str, count: int) -> Numbers:
        """The next `count` numbers, which have the NumPy type `code` if they are binary."""
        binary = not isinstance(self.source, np.ndarray)
        start = self.position
        self.position += int(count) * (np.dtype(code).itemsize if binary else 1)
        if count < 0 or self.position > len(self.source):
            raise cut_off(self.where)
        if not isinstance(self.source, np.ndarray):
            return np.frombuffer(self.source, self.order + code, count, start)
        values = self.source[start : self.position]
        return values.astype(int) if code[0] != "f" and values.dtype.kind == "f" else values

    def one(self, code: str) -> int:
        return int(self.take(code, 1)[0])

    def table(self, count: int, *fields: tuple[str, int]) -> list[Numbers]:
        """Rows of mixed types: one array (row, column) for each field of (type, columns)."""
        text = isinstance(self.source, np.ndarray)
        widths = [columns * (1 if text else np.dtype(code).itemsize) for code, columns in fields]
        rows = self.take("f8" if text else "u1", count * sum(widths)).reshape(count, sum(widths))
        parts = zip(np.split(rows, np.cumsum(widths)[:-1], axis=1), fields, strict=True)
        if text:
            return [part if code[0] == "f" else part.astype(int, copy=False) for part, (code, _) in parts]
        return [np.ascontiguousarray(part).view(self.order + code) for part, (code, _) in parts]
