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
# An empty line or a comment, but not a spreadsheet's #REF! or #N/A, or the ### of a narrow column.
_IDLE = re.compile(r"\s*($|#(?![A-Z][A-Z/0]*[!?]|N/[AVD]\b|NV\b|#+[,;\t]))")
_HEADINGS = {"u": r"u\b|T\b|(?i:temp\b|temp[eé]rat)", "t": r"t\b|(?i:time|zeit|temps\b|tiempo)"}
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
    """The rows (row, 2) of a table of the variable `of`. Titles, headers, notes and empty cells are passed over."""
    text = read_text(path, limit=MAX_BYTES).translate(_PLAIN)
    lines = [(at, line) for at, line in enumerate(text.split("\n"), start=1) if not _IDLE.match(line)]
    sample = lines[:100] + lines[100:][-100:]
    delimiter = max(_DELIMITERS, key=lambda mark: sum(_is_data(cells, mark) for _, cells in _split(sample, mark)))
    rows = _split(lines, delimiter)
    start = next((at for at, (_, cells) in enumerate(rows) if _is_data(cells, delimiter)), None)
    if start is None:
        last = f" Line {lines[-1][0]} is {quoted(lines[-1][1])}." if lines else ""
        raise InputError(f"found no row of two plain numbers.{last}")
    columns = [column for column, cell in enumerate(rows[start][1]) if _is_number(cell)]
    # A row with a number in it, just above the data, is data gone wrong and not a header.
    while start and any(map(_is_number, rows[start - 1][1])) and (delimiter != " " or len(rows[start - 1][1]) == 2):
        start -= 1
    header, body = rows[start - 1][1] if start else [], rows[start:]
    numbered = len(columns) == 3 and header[:1] == [""] and _counts_rows(body)
    first, second = columns[numbered : numbered + 2]
    entries = []
    for line, cells in body:
        pair = [cells[column] if column < len(cells) else "" for column in (first, second)]
        for cell in pair:
            if not _is_number(cell):
                raise InputError(
                    f"line {line}: {quoted(cell)} is not a plain number." if cell else f"line {line} lacks a number."
                )
            entries.append((line, cell))
        if len(cells) > 2 and (count := sum(map(_is_number, cells)) - numbered) > 2:
            hint = " With decimal commas, separate the columns by semicolons." * (delimiter == ",")
            raise InputError(
                f"line {line} has {count} numbers, but a table has two columns: {of}, then the value.{hint}"
            )
    rule = _TO_FLOAT[_decimal_mark(entries, delimiter)]
    table = np.array([float(cell.translate(rule)) for _, cell in entries]).reshape(-1, 2)
    _check_order(table, [header[column] if column < len(header) else "" for column in (first, second)], of)
    return table


def _check_order(table: Floats, names: list[str], of: str) -> None:
    """Refuse a table that looks as if its variable were in the second column."""
    first, second = (bool(re.match(_HEADINGS.get(of, rf"{of}\b"), name)) for name in names)
    if second and not first:
        raise InputError(
            f'the header has "{names[1]}" over the second column. The variable comes first, then the value.'
        )
    steps = np.diff(table, axis=0)
    ordered = [(column >= 0).all() or (column <= 0).all() for column in steps.T]
    if not first and not ordered[0] and ordered[1] and steps[:, 1].all():
        raise InputError(
            "the second column is in order and the first is not. The variable comes first, then the value;"
            f' if it does, sort the rows or head its column "{of}".'
        )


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


def _is_data(cells: list[str], delimiter: str) -> bool:
    """Two or more numbers side by side, with at most some words before or after them."""
    kinds = "".join("n" if _is_number(cell) else "?" if re.match(r"[-+.]?\d", cell) else "w" for cell in cells if cell)
    return bool(re.fullmatch("nn+" if delimiter == " " else "w*nn+w*", kinds))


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
