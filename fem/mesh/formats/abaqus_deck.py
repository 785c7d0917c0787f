"""The syntax of Abaqus and CalculiX input: keywords, their options and data lines, and element types."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fem.errors import InputError
from fem.mesh.formats.numbers import Numbers, parse_rows
from fem.mesh.formats.source import with_includes

_INCLUDE = re.compile(
    r"\n[ \t]*\*(?:INCLUDE|NODE|ELEMENT|NSET|ELSET)[ \t]*,\n?(?:[^\n]*,)?[ \t]*INPUT[ \t]*=[ \t]*"
    r'(?P<file>"[^"\n]*"|[^,\n]*)(?P<rest>[^\n]*)',
    re.IGNORECASE,
)
_KEYWORD = re.compile(r"\n[ \t]*\*((?:[^\n]*,[ \t]*\n(?=[^\n*]*=))*[^\n]*)")
_SOLIDS = {4: "tetra", 10: "tetra", 5: "pyramid", 13: "pyramid", 6: "wedge", 15: "wedge"}
_SOLIDS |= dict.fromkeys((8, 20, 27), "hexahedron")
_FLATS = {3: "triangle", 6: "triangle", 4: "quad", 8: "quad", 9: "quad"}
# What comes before the node count in a type's name.
_FAMILIES = (
    (re.compile(r"(?:(?:DC|AC|EC|EMC|Q|COH|GK|F)?C?3D|SC|CSS)(\d+)"), _SOLIDS),
    (re.compile(r"(?:CPEG?|CPS|CG?AX|(?:DCC?|AC|EMC|COH)(?:2D|AX)|WARP2D|D?S|STRI|(?:SF)?M3D|R3D)(\d)"), _FLATS),
    (re.compile(r"(?:T[23]D|DCC?1D|AC1D|R2D|RB[23]D|RAX|DSAX|FRAME)(\d)"), {2: "line", 3: "line"}),
)
_WITHOUT_EXTENT = re.compile(r"MASS|ROTARYI|HEATCAP|SPRING|DASHPOT|CONN|JOINT|DCOUP|D?GAP|ITS|D$|CIN|ACIN")


@dataclass(frozen=True)
class Keyword:
    """`name` and the keys of `options` are in capitals, without spaces."""

    name: str
    options: dict[str, str]
    data: str

    def option(self, key: str) -> str:
        if not self.options.get(key):
            raise InputError(f"a *{self.name} line lacks its {key}.")
        return self.options[key]

    def lines(self) -> list[list[str]]:
        """The fields of each data line."""
        rows = ([field.strip().replace('"', "") for field in line.split(",")] for line in self.data.split("\n"))
        return [row for row in rows if any(row)]

    def numbers(self, kind: type[int] | type[float]) -> tuple[Numbers, Numbers, Numbers]:
        """The data as `parse_rows` gives it. An empty field between two others is zero."""
        text = re.sub(r",[ \t]*(?=,[ \t,]*[^\s,])", ",0", self.data)
        return parse_rows(text.replace(",", " ").encode(), kind, f"the data after *{self.name}")

    def table(self, columns: int) -> Numbers:
        """The first numbers of each line, with zeros for those that it lacks."""
        values, starts, counts = self.numbers(float)
        places = np.arange(columns)
        return np.where(places < counts[:, None], values[np.minimum(starts[:, None] + places, len(values) - 1)], 0.0)


def keywords(path: Path) -> Iterator[Keyword]:
    """The keywords of a deck and of the files that it includes. Nothing in them is ever run."""
    parts = _KEYWORD.split(re.sub(r"\n[ \t]*\*\*[^\n]*", "", with_includes(path, _INCLUDE, _line_without_input)))
    for line, data in zip(parts[1::2], parts[2::2], strict=True):
        name, *options = re.findall(r'(?:"[^"]*"|[^,])+', line) or [""]
        pairs = (option.partition("=") for option in options)
        yield Keyword(_squeezed(name), {_squeezed(key): value.strip().strip('"') for key, _, value in pairs}, data)


def _line_without_input(match: re.Match[str]) -> str:
    """What stays of a line that names a file: nothing of *INCLUDE, and the other options of any other keyword."""
    line = match[0][: match.start("file") - match.start()].rpartition(",")[0] + match["rest"]
    return "" if _squeezed(line).startswith("*INCLUDE") else line


def _squeezed(text: str) -> str:
    return "".join(text.split()).upper()


def element_type(name: str) -> tuple[str, int] | None:
    """The kind of cell and its node count, or nothing for springs, masses and the like, which fill no space."""
    name = name.upper()
    if match := re.match(r"(?:B|PIPE|ELBOW)[23]([123])|[SM]AX([12])", name):
        return "line", 3 if "2" in match.groups() else 2
    for pattern, kinds in _FAMILIES:
        if (match := pattern.match(name)) and int(match[1]) in kinds:
            return kinds[int(match[1])], int(match[1])
    if _WITHOUT_EXTENT.match(name):
        return None
    raise InputError(f'elements of the type "{name}" are not supported.')
