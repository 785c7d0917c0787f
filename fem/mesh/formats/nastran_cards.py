"""The syntax of Nastran bulk data: cards in small, large and free fields, read a column at a time."""

import re
from pathlib import Path

import numpy as np

from fem.arrays import Ints
from fem.errors import InputError
from fem.mesh.formats.numbers import Numbers, parse_numbers
from fem.mesh.formats.source import with_includes
from fem.mesh.raw import by_label

_INCLUDE = re.compile(r"""\n[ \t]*INCLUDE[ \t]+(?P<file>'[^']*'|"[^"]*"|\S+)""", re.IGNORECASE)
_BARE_EXPONENT = re.compile(rb"([+-])(?<=[\d.][+-])")
_WIDEST_FIELD = 40
_SPACE = ord(" ")


def _bulk_data(path: Path) -> bytes:
    """The lines between BEGIN BULK and ENDDATA, in capitals and without comments."""
    text = re.sub(r"\$[^\n]*", "", with_includes(path, _INCLUDE)).upper().expandtabs(8)
    if re.search(r"\n *BEGIN +(BULK +)?SUPER", text):
        raise InputError("superelements are not supported. Export the model as one bulk data section.")
    begin, end = re.search(r"\n *BEGIN +BULK[^\n]*", text), re.search(r"\n *ENDDATA", text)
    if begin and not end:
        raise InputError("the file is cut off: its BEGIN BULK has no ENDDATA.")
    text = text[begin.end() if begin else 0 : end.start() if end else None]
    return (re.sub(r"\n\s*\n", "\n", f"\n{text}\n")[1:] or "\n").encode("ascii", errors="replace")


class Cards:
    """`by_name` lists the cards of each name, each as its first line. Continuation lines follow their cards."""

    def __init__(self, path: Path) -> None:
        self._codes = np.frombuffer(_bulk_data(path), dtype=np.uint8)
        self._ends = np.flatnonzero(self._codes == ord("\n"))
        self._starts = np.append(0, self._ends[:-1] + 1)
        self._commas = np.append(np.flatnonzero(self._codes == ord(",")), len(self._codes))
        self._first_comma = np.searchsorted(self._commas, self._starts)
        commas = np.searchsorted(self._commas, self._ends) - self._first_comma
        self._free = commas > 0
        name_ends = np.minimum(np.minimum(self._commas[self._first_comma], self._ends), self._starts + 8)
        heads, kinds = np.unique(self._text(self._starts, name_ends, 8).view(np.uint64), return_inverse=True)
        names = [head.tobytes().decode().strip() for head in heads]
        kinds = kinds.ravel()
        self._widths = np.array([16 if "*" in name else 8 for name in names])[kinds]
        # One free field past the usual number is the continuation mark; more than that are data.
        counts = np.where(commas > 64 // self._widths + 1, commas, 64 // self._widths)
        self._fields = np.append(0, np.cumsum(counts))
        firsts = np.flatnonzero(np.array([name[:1] not in ("", "+", "*") for name in names])[kinds])
        self._next_card = np.zeros(len(kinds), dtype=int)
        self._next_card[firsts] = np.append(firsts[1:], len(kinds))[: len(firsts)]
        self.by_name: dict[str, Ints] = {}
        for kind, rows in by_label(kinds[firsts]):
            name = names[kind].rstrip("* ")
            self.by_name[name] = np.append(self.by_name.get(name, rows[:0]), firsts[rows])

    def table(self, name: str, fields: range, kind: type[int] | type[float], *, blank: int = 0) -> Numbers:
        """The numbers (card, field) in some fields of all cards of a name. The field after the name is 0."""
        cards = self.by_name.get(name, np.zeros(0, dtype=int))
        result = np.full((len(cards), len(fields)), kind(blank))
        for column, field in enumerate(fields):
            rows = np.flatnonzero(self._fields[cards] + field < self._fields[self._next_card[cards]])
            starts, ends = self._spans(self._fields[cards[rows]] + field)
            given = ends > starts
            rows, starts, ends = rows[given], starts[given], ends[given]
            if (width := int((ends - starts).max(initial=0))) > _WIDEST_FIELD:
                raise InputError(f"a {name} card has a field of more than {_WIDEST_FIELD} characters.")
            codes = self._text(starts, ends, width + 1)
            given = (codes != _SPACE).any(axis=1)
            text = codes[given].tobytes()
            # Nastran may leave the E out of an exponent.
            values = parse_numbers(_BARE_EXPONENT.sub(rb"E\1", text), kind, f"field {field + 2} of each {name} card")
            if len(values) != given.sum():
                raise InputError(f"the fields of a {name} card are not in their columns.")
            result[rows[given], column] = values
        return result

    def _spans(self, fields: Ints) -> tuple[Ints, Ints]:
        """Where some fields, counted through all lines, start and end in the text."""
        lines = np.searchsorted(self._fields, fields, side="right") - 1
        places, free, widths = fields - self._fields[lines], self._free[lines], self._widths[lines]
        commas = self._first_comma[lines] + places
        starts = np.where(free, self._commas.take(commas, mode="clip") + 1, self._starts[lines] + 8 + places * widths)
        ends = np.where(free, self._commas.take(commas + 1, mode="clip"), starts + widths)
        return starts, np.minimum(ends, self._ends[lines])

    def _text(self, starts: Ints, ends: Ints, width: int) -> Numbers:
        """Stretches of the text as rows of characters, padded with spaces."""
        codes = np.empty((len(starts), width), dtype=np.uint8)
        for column in range(width):
            codes[:, column] = np.where(starts + column < ends, self._codes.take(starts + column, mode="clip"), _SPACE)
        return codes
