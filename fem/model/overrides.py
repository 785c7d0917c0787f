"""Changing the keys of a case by their dotted names, as `--set` does."""

import copy
import re
import tomllib
from collections.abc import Iterator, Mapping
from typing import Any

from fem.errors import InputError, blame, listing, nearest
from fem.expressions.parser import mentioned, quoted

_PART = re.compile(r"""\s*(?:"([^"]*)"|'([^']*)'|\[(-?\d{1,9})\]|([^.\[\]"']+))\s*(?:\.(?!$)|(?=\[)|$)""")


def parse_override(text: str) -> tuple[str, Any]:
    """The key and the value in "mesh.size=0.01". A value that is not TOML is taken as plain text."""
    key, equals, value = (part.strip() for part in text.partition("="))
    if not (key and equals and value):
        raise InputError(f"{quoted(text)} is not of the form KEY=VALUE, as in mesh.size=0.01.", key="--set")
    try:
        table = tomllib.loads(f"value = {value}")
    except (ValueError, RecursionError):
        return key, value
    return key, table["value"] if len(table) == 1 else value


def apply_overrides(table: dict[str, Any], overrides: Mapping[str, Any]) -> None:
    """Set keys in a case's table, making the tables on the way. None removes a key."""
    stated = list(table["parameters"]) if isinstance(table.get("parameters"), dict) else []
    for key, value in overrides.items():
        with blame(key=f"--set {key}"):
            if key in stated and key not in table:
                raise InputError(f"to change this parameter, set parameters.{key}.")
            _set(table, _parts(key), copy.deepcopy(value))
    # A misspelt parameter would otherwise be a new one, and change nothing.
    for key in overrides:
        top, *names = _parts(key)
        new = top == "parameters" and names and names[0] not in stated
        if new and not any(names[0] in mentioned(text) for text in _texts(table)):
            cause = f'the case has no parameter "{names[0]}".{nearest(names[0], stated)} It has: {listing(stated)}.'
            raise InputError(cause, key=f"--set {key}")


def _parts(key: str) -> list[str]:
    parts: list[str] = []
    at = 0
    while at < len(key) or not parts:
        match = _PART.match(key, at)
        if match is None or len(parts) > 20:
            raise InputError("this is no dotted key. Write it like mesh.size or point_source.0.strength.")
        parts.append(match[match.lastindex or 0].strip())
        at = match.end()
    return parts


def _set(holder: Any, parts: list[str], value: Any) -> None:
    step: Any = parts[0]
    rest = parts[1:]
    if isinstance(holder, list):
        if not re.fullmatch(r"-?[0-9]{1,9}", parts[0]) or not -len(holder) <= int(step) < len(holder):
            raise InputError(f'"{step}" is no place in a list of {len(holder)}. Places count from 0.')
        step = int(step)
    elif isinstance(holder, dict):
        # A name may itself hold dots, as a part's side does.
        for count in range(len(parts), 1, -1):
            if ".".join(parts[:count]) in holder:
                step, rest = ".".join(parts[:count]), parts[count:]
                break
        if rest:
            holder.setdefault(step, {})
    else:
        raise InputError(f'there is no "{step}" to set: what comes before it is a single value.')
    if rest:
        _set(holder[step], rest, value)
    elif value is not None:
        holder[step] = value
    elif isinstance(holder, list) or step in holder:
        del holder[step]


def _texts(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _texts(item)
