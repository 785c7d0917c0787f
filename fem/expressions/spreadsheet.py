"""Two columns of numbers from a CSV file, in whatever dialect a spreadsheet or a person wrote it."""

import csv
import os
import re

import numpy as np

from fem.arrays import Floats
from fem.errors import InputError
from fem.expressions.parser import quoted
from fem.text import read_text

MAX_BYTES = 20_000_000
_DELIMITERS = ("\t", ";", "|", ",", " ")
_PLAIN = str.maketrans({"−": "-", "–": "-", "\u00a0": " ", "\u202f": " ", "\u2009": " ", "’": "'", "\u200b": None})
Row = tuple[int, list[str]]


def _pattern(decimal: str, group: str) -> re.Pattern[str]:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{group} ']\d{{3}})+)"
    return re.compile(rf"[-+]?(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eEdD][-+]?\d+)?", re.ASCII)


_NUMBER = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_TO_FLOAT = {
    ".": str.maketrans("dD", "ee", ", '"),
    ",": str.maketrans("dD,", "ee.", ". '"),
}


def read_rows(path: str | os.PathLike[str], of: str) -> Floats:
    """The rows (row, 2) of a table of the variable `of`. Titles, headers, comments and empty cells are passed over."""
    text = read_text(path, limit=MAX_BYTES).translate(_PLAIN)
    lines = [(at, line) for at, line in enumerate(text.split("\n"), start=1) if line.strip()[:1] not in ("", "#")]
    sample = lines[:100] + lines[100:][-100:]
    delimiter = max(_DELIMITERS, key=lambda mark: sum(_is_data(cells) for _, cells in _split(sample, mark)))
    rows = _split(lines, delimiter)
    start = next((at for at, (_, cells) in enumerate(rows) if _is_data(cells)), None)
    if start is None:
        last = f" Line {lines[-1][0]} is {quoted(lines[-1][1])}." if lines else ""
        raise InputError(f"found no row of two plain numbers.{last}")
    # A row with a number in it, just above the data, is data gone wrong and not a header.
    while start and any(map(_is_number, rows[start - 1][1])):
        start -= 1
    header, body = rows[start - 1][1] if start else [], rows[start:]
    columns = sorted({column for _, cells in body for column, cell in enumerate(cells) if cell})
    if len(columns) == 3 and header[:1] == [""] and _counts_rows(body):
        columns = columns[1:]
    for line, cells in body:
        filled = [column for column, cell in enumerate(cells) if cell and column >= columns[0]]
        wrong = [cells[column] for column in filled if not _is_number(cells[column])]
        if wrong:
            raise InputError(f"line {line}: {quoted(wrong[0])} is not a plain number.")
        if len(filled) != 2:
            hint = " With decimal commas, separate the columns by semicolons." * (delimiter == "," and len(filled) > 2)
            count = "one number" if len(filled) == 1 else f"{len(filled)} numbers"
            raise InputError(f"line {line} has {count}, but a table has two columns: {of}, then the value.{hint}")
    names = [header[column].partition(" ")[0] for column in columns if column < len(header)]
    if names[1:] == [of] and names[0] != of:
        raise InputError(f'the header has "{of}" over the second column. The variable comes first, then the value.')
    entries = [(line, cell) for line, cells in body for cell in cells[columns[0] :] if cell]
    rule = _TO_FLOAT[_decimal_mark(entries, delimiter)]
    return np.array([float(cell.translate(rule)) for _, cell in entries]).reshape(-1, 2)


def _split(lines: list[tuple[int, str]], delimiter: str) -> list[Row]:
    """The rows that are not empty."""
    rows = []
    for at, line in lines:
        try:
            quotes = '"' in line
            cells = (
                next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
                if quotes
                else line.split(delimiter)
            )
        except csv.Error as error:
            raise InputError(f"line {at} cannot be read: {error}.") from None
        cells = [cell.strip() for cell in cells]
        if any(cells):
            rows.append((at, [cell for cell in cells if cell] if delimiter == " " else cells))
    return rows


def _is_number(cell: str) -> bool:
    return bool(_NUMBER["."].fullmatch(cell) or (_NUMBER[","].fullmatch(cell) and not cell.endswith(",")))


def _is_data(cells: list[str]) -> bool:
    filled = [cell for cell in cells if cell]
    return len(filled) >= 2 and all(map(_is_number, filled))


def _counts_rows(body: list[Row]) -> bool:
    """Whether the first column is the row numbers that pandas and R write."""
    firsts = [cells[0] for _, cells in body]
    return any(firsts == [str(at + first) for at in range(len(body))] for first in (0, 1))


def _decimal_mark(entries: list[tuple[int, str]], delimiter: str) -> str:
    """The one mark that all the numbers agree on. "1,234" and "1.234" alone do not always say."""
    against = {
        mark: next((entry for entry in entries if not pattern.fullmatch(entry[1])), None)
        for mark, pattern in _NUMBER.items()
    }
    point, comma = against[","], against["."]
    if point and comma:
        raise InputError(
            f"line {point[0]} has a decimal point ({point[1]}) and line {comma[0]} a decimal comma ({comma[1]})."
            " Use one of them throughout."
        )
    if point or comma:
        return "." if point else ","
    usual = "," if delimiter == ";" else "."
    for line, cell in entries:
        if ("." if usual == "," else ",") in cell:
            raise InputError(
                f"line {line}: {cell} could have decimals or thousands. Leave out thousands separators, or add a 0"
                " after the decimals."
            )
    return usual
