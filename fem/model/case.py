"""Case files: a whole problem, and how to solve it, in TOML."""

import os
import re
import tomllib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from functools import cached_property
from pathlib import Path
from typing import Any

from fem.errors import InputError, blame
from fem.expressions import resolve_parameters
from fem.expressions.parser import quoted
from fem.expressions.scope import shown
from fem.mesh.mesh import Mesh
from fem.model.data import Binder
from fem.model.equations import Equation
from fem.model.fields import build, check_keys, is_list, mapping, reading, text
from fem.model.mesh_table import mesh_builder
from fem.model.overrides import apply_overrides, parse_override
from fem.model.problem import Problem, Statement, as_equation
from fem.model.settings import Exact, Modes, Solver, Time
from fem.text import legible, read_text

__all__ = ["Case", "load_case", "load_case_mesh", "parse_override"]

FORMAT = 1
MAX_BYTES = 2_000_000
MAX_NESTING = 20

# The tables that make up a `Statement`, and its names for them.
_STATED = {
    "region": "regions",
    "boundary": "boundaries",
    "point_source": "point_sources",
    "initial": "initial",
    "quantity": "quantities",
}
_KEYS = ("format", "title", "parameters", "mesh", "equation", *_STATED, "time", "modes", "solver", "exact", "verify")
_TOML_HINTS = (
    (r"[“”‘’„]", "Use straight quotes."),
    (r'"[^"]*\\', "Write paths with forward slashes, or in single quotes."),
    (r"=\s*[-+]?\d+,\d", "Decimals take a point, not a comma."),
    (r"=\s*[-+]?(\.\d|\d+\.(?!\d))", "A decimal point needs a digit on each side."),
    (r"=\s*(True|False)\b", "Write true and false in lower case."),
    (r"""=\s*(?![-+.\de_]+\s*(#|$))[^"'{\s][^"']*$""", "Names and expressions go in quotes; numbers take no units."),
)


@dataclass(frozen=True, eq=False, kw_only=True)
class Case:
    """A checked case file. `table` is its content after overrides. The mesh is built when it is first needed."""

    path: Path
    title: str
    table: dict[str, Any] = field(repr=False)
    parameters: Mapping[str, float]
    time: Time | None
    modes: Modes | None
    solver: Solver
    exact: Exact | None
    verify: dict[str, Any] | None
    warnings: tuple[str, ...]
    _build_mesh: Callable[[], Mesh] = field(repr=False)
    _equation: Equation = field(repr=False)
    _statement: Statement = field(repr=False)

    @property
    def name(self) -> str:
        return self.path.stem

    @cached_property
    def mesh(self) -> Mesh:
        return _built(self._build_mesh, self.path)

    @cached_property
    def problem(self) -> Problem:
        parts = {part.name: getattr(self._statement, part.name) for part in fields(Statement)}
        with blame(file=self.path):
            return Problem(self.mesh, self._equation, **parts)


def load_case(path: str | os.PathLike[str], *, overrides: Mapping[str, Any] | None = None) -> Case:
    """Read a case file and check all that can be checked without its mesh. `overrides` maps dotted keys to values."""
    path, warnings = Path(path), list[str]()
    table, parameters = _read(path, overrides, warnings)
    with blame(file=path), reading(parameters=parameters, folder=path.parent):
        build_mesh = mesh_builder(table["mesh"])
        if "equation" not in table:
            raise InputError("the table [equation] is missing.")
        equation = as_equation(table["equation"])
        with blame(key="title"):
            title = text(table.get("title", legible(path.stem)))
        parts = {name: _part(table, key) for key, name in _STATED.items() if key in table}
        statement = Statement(**parts, parameters=parameters, title=title)
        binder = Binder(statement, equation, None)
        binder.check()
        time, modes, exact = (
            build(cls, table[key], f"[{key}]") if key in table else None
            for key, cls in dict[str, Any](time=Time, modes=Modes, exact=Exact).items()
        )
        if time and modes:
            raise InputError("a case has [time] or [modes], not both.")
        if time and equation.kind in ("laplace", "poisson"):
            raise InputError(f'the {equation.kind} equation is steady. Use kind = "heat" or "wave".', key="[time]")
        if exact and exact.expression is not None:
            binder.bind(exact.expression, "[exact] expression", allowed=("position", "t"))
        with blame(key="[verify]"):
            verify = mapping(table["verify"]) if "verify" in table else None
        return Case(
            path=path,
            title=title,
            table=table,
            parameters=statement.parameters,
            time=time,
            modes=modes,
            solver=build(Solver, table.get("solver", {}), "[solver]"),
            exact=exact,
            verify=verify,
            warnings=tuple(warnings),
            _build_mesh=build_mesh,
            _equation=equation,
            _statement=statement,
        )


def load_case_mesh(path: str | os.PathLike[str], *, overrides: Mapping[str, Any] | None = None) -> Mesh:
    """The mesh of a case file, which need state nothing else."""
    path = Path(path)
    table, parameters = _read(path, overrides, [])
    with blame(file=path), reading(parameters=parameters, folder=path.parent):
        build_mesh = mesh_builder(table["mesh"])
    return _built(build_mesh, path)


def _built(build_mesh: Callable[[], Mesh], path: Path) -> Mesh:
    try:
        return build_mesh()
    except InputError as error:
        # A fault inside a mesh file is that file's, not the case's.
        if error.file is None:
            error.file, error.key = str(path), error.key or "[mesh]"
        raise


def _read(
    path: Path, overrides: Mapping[str, Any] | None, warnings: list[str]
) -> tuple[dict[str, Any], dict[str, float]]:
    with blame(file=path):
        try:
            table = _parse(read_text(path, limit=MAX_BYTES, warnings=warnings))
        except InputError as error:
            _refuse_mesh_file(path)
            error.message = " ".join([error.message, *warnings])
            raise
        apply_overrides(table, overrides or {})
        _check_nesting(table)
        version = table.get("format", FORMAT)
        if isinstance(version, bool) or version != FORMAT:
            raise InputError(f"this version of VeriFEM reads format {FORMAT}, not {shown(version)}.", key="format")
        check_keys(table, _KEYS)
        if "mesh" not in table:
            raise InputError("the table [mesh] is missing.")
        with blame(key="[parameters]"):
            return table, resolve_parameters(mapping(table.get("parameters", {})))


def _refuse_mesh_file(path: Path) -> None:
    from fem.mesh.read import GEOMETRY_SUFFIXES, MESH_SUFFIXES

    if path.suffix.lower() in (*MESH_SUFFIXES, *GEOMETRY_SUFFIXES):
        raise InputError(
            f'a case file is needed, and not a mesh or geometry. Name this in one, as [mesh] file = "{path.name}".'
            ' "fem mesh" lists its boundaries, and "fem new" has cases to start from.'
        ) from None


def _parse(source: str) -> dict[str, Any]:
    too_deep = InputError(f"tables and lists are nested too deeply: the limit is {MAX_NESTING} levels.")
    # The TOML reader takes quadratic time over a long dotted key.
    if re.search(r"""(?m)^[ \t\[]*+(?:[\w"' \t-]++\.){200}""", source):
        raise too_deep
    try:
        return tomllib.loads(source)
    except RecursionError:
        raise too_deep from None
    except ValueError as error:
        # Text pasted from a page or a document brings non-breaking spaces, which TOML allows only in quotes.
        plain = re.sub(r"[\u00a0\u2000-\u200b\u202f\u3000]", " ", source)
        if plain != source:
            return _parse(plain)
        found = re.search(r"at line (\d+)", str(error))
        line = source.split("\n")[int(found[1]) - 1] if found else source.rstrip().rpartition("\n")[2]
        hint = next((f" {hint}" for pattern, hint in _TOML_HINTS if re.search(pattern, line[:300])), "")
        if re.search("overwrite|twice", str(error)):
            hint = " A key or a table may be stated only once."
        raise InputError(
            f"this is not valid TOML: {str(error)[:200]}: {quoted(line)[1:-1]}{' —' * bool(hint)}{hint}"
        ) from None


def _check_nesting(table: dict[str, Any]) -> None:
    level: list[Any] = [table]
    for _ in range(MAX_NESTING):
        holders = (item.values() if isinstance(item, dict) else item for item in level if isinstance(item, dict | list))
        level = [item for holder in holders for item in holder]
    if level:
        raise InputError(f"tables and lists are nested too deeply: the limit is {MAX_NESTING} levels.")


def _part(table: dict[str, Any], key: str) -> Any:
    value = table[key]
    if key in ("initial", "point_source"):
        return value
    if is_list(value) or not isinstance(value, dict) or not all(isinstance(item, dict) for item in value.values()):
        raise InputError(f"each {key} is a table with a name, in single brackets: [{key}.NAME].", key=f"[{key}]")
    return _undotted(value) if key == "boundary" else value


def _undotted(tables: dict[str, Any]) -> dict[str, Any]:
    """TOML reads [boundary.wall.top] as a table within a table, but it means the boundary "wall.top"."""
    flat = {}
    for name, keys in tables.items():
        inner = {key: item for key, item in keys.items() if isinstance(item, dict) and "kind" in item}
        if len(inner) < len(keys) or not keys:
            flat[name] = {key: item for key, item in keys.items() if key not in inner}
        flat |= {f"{name}.{key}": item for key, item in inner.items()}
    return flat
