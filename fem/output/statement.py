"""A job as plain tables for a result folder, and back. The keys are those of a case file.

Python functions and forms cannot be stored. A note stands in their place, and comes back as something that says so
when it is used.
"""

import dataclasses
import inspect
import json
from collections.abc import Iterator, Mapping
from typing import Any, NoReturn

from fem.errors import InputError
from fem.expressions import Table
from fem.expressions.scope import VARIABLES
from fem.mesh.mesh import Mesh
from fem.model import Modes, Problem, Solver, Term, Time
from fem.solution.job import Job

_FUNCTION, _FORM = "$function", "$form"


class NotStored(InputError):
    """What was asked for needs a Python function or form that the result folder could not hold."""


def job_table(job: Job) -> dict[str, Any]:
    stated = {name: getattr(job, name) for name in ("problem", "time", "modes", "solver")}
    plain = {name: _plain(part, job.problem.parameters) for name, part in stated.items() if part is not None}
    table: dict[str, Any] = json.loads(json.dumps(plain | {"extra_degree": job.extra_degree}))
    return table


def _plain(value: Any, parameters: Mapping[str, float]) -> Any:
    if isinstance(value, Table):
        return {"table": value._rows.tolist(), "of": value.of}
    if isinstance(value, Term):
        return {"form": {_FORM: type(value.form).__name__}, "boundary": value.boundary, "region": value.region}
    if callable(value):
        arguments = inspect.signature(value).parameters
        named = {name: item for name, item in arguments.items() if name in VARIABLES or name in parameters}
        if not set(named) & set(VARIABLES):
            return float(value(**{name: parameters[name] for name in named}))
        optional = [name for name, item in named.items() if item.default is not item.empty]
        return {_FUNCTION: getattr(value, "__name__", type(value).__name__), "of": list(named), "optional": optional}
    if dataclasses.is_dataclass(value):
        keys = {"kind": getattr(value, "kind", None)}
        keys |= {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
        stated = {key: item for key, item in keys.items() if item is not None and not isinstance(item, Mesh)}
        return _plain(stated, parameters)
    if isinstance(value, Mapping):
        return {key: _plain(item, parameters) for key, item in value.items()}
    return [_plain(item, parameters) for item in value] if isinstance(value, list | tuple) else value


def restored_job(table: dict[str, Any], mesh: Mesh) -> Job:
    keys = _with_stand_ins(table)
    for item in (*keys["problem"]["regions"].values(), *keys["problem"]["boundaries"].values()):
        item.pop("where", None)  # The stored mesh has the group that it chose.
    keys["problem"] = Problem(mesh, **keys["problem"])
    for name, cls in (("time", Time), ("modes", Modes), ("solver", Solver)):
        if name in keys:
            keys[name] = cls(**keys[name])
    return Job(**keys)


def _with_stand_ins(value: Any) -> Any:
    if isinstance(value, list):
        return [_with_stand_ins(item) for item in value]
    if not isinstance(value, dict):
        return value
    if _FORM in value:
        import skfem

        form = skfem.LinearForm if value[_FORM] == "LinearForm" else skfem.BilinearForm
        return form(lambda *_: _refuse("a scikit-fem form"))
    if _FUNCTION in value:
        return _LostFunction(value[_FUNCTION], value["of"], value["optional"])
    return {key: _with_stand_ins(item) for key, item in value.items()}


class _LostFunction:
    def __init__(self, name: str, arguments: list[str], optional: list[str]) -> None:
        kind, required = inspect.Parameter.KEYWORD_ONLY, inspect.Parameter.empty
        self.__name__ = name
        self.__signature__ = inspect.Signature(
            [inspect.Parameter(key, kind, default=None if key in optional else required) for key in arguments]
        )

    def __call__(self, **_: Any) -> NoReturn:
        _refuse(f"the Python function {self.__name__}")


def _refuse(what: str) -> NoReturn:
    raise NotStored(
        f"this needs {what}, which a result folder cannot hold. Take it from the solution in memory, or ask for it as"
        " a quantity before solving."
    )


def lost_keys(table: dict[str, Any]) -> list[str]:
    """Where the problem had Python functions and forms."""
    places = (key.rpartition(".") for key, _ in _leaves(table["problem"]))
    return [holder for holder, _, last in places if last in (_FUNCTION, _FORM) and not holder.endswith(".where")]


def changed_keys(old: dict[str, Any], new: dict[str, Any]) -> list[str]:
    """The keys in which two jobs differ. The order of the regions counts, since a later one overrides."""
    before, after = dict(_leaves(old)), dict(_leaves(new))
    changed = [key.removeprefix("problem.") for key in before | after if before.get(key) != after.get(key)]
    same_order = list(old["problem"]["regions"]) == list(new["problem"]["regions"])
    return changed if changed or same_order else ["the order of the regions"]


def _leaves(value: Any, key: str = "") -> Iterator[tuple[str, Any]]:
    if not isinstance(value, dict | list) or (isinstance(value, list) and key.endswith(("table", "outputs"))):
        yield key, value
        return
    for name, item in value.items() if isinstance(value, dict) else enumerate(value):
        yield from _leaves(item, f"{key}.{name}" if key else str(name))
