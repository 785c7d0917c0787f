"""The [mesh] table of a case file. The signatures in `fem.mesh.shapes` say which keys each shape takes."""

import inspect
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from fem.errors import InputError, blame, listing
from fem.expressions import bind
from fem.mesh import shapes
from fem.mesh.mesh import Mesh
from fem.model.fields import check_keys, choice, context, flag, is_list, mapping, number, positive, text
from fem.model.problem import table_name
from fem.text import locate

_SOURCES = ("shape", "file", "part")
_COMMON = ("size", "coordinates")
_CONVERTERS: dict[str, Callable[[Any], Any]] = {
    "coordinates": choice("cartesian", "axisymmetric", "spherical"),
    "scale": positive,
    "region": text,
    "name": text,
    "subtract": flag,
}


def mesh_builder(table: Any) -> Callable[[], Mesh]:
    """Check the table, and give back what builds its mesh."""
    with blame(key="[mesh]"):
        keys = mapping(table)
        sources = [key for key in _SOURCES if key in keys]
        if not sources:
            known = {name for shape in _shapes().values() for name in _keys_of(shape)}
            check_keys(keys, [*_SOURCES, *_COMMON, "scale", *sorted(known)])
        if len(sources) != 1:
            but = f", not {' and '.join(sources)}" if sources else ""
            raise InputError(
                f'give one of "shape", "file" and [[mesh.part]]{but}. The shapes are: {listing(_shapes())}.'
            )
        if "shape" in keys:
            shape, options = _shape(keys, "[mesh]", _COMMON)
            return partial(_shapes()[shape], **options)
        check_keys(keys, [*sources, *_COMMON, *["scale"] * ("file" in keys)])
        source = keys.pop(sources[0])
        options = _converted(keys, "[mesh]")
    if sources == ["part"]:
        parts = []
        for at, part in enumerate(source if is_list(source) else [source]):
            name = table_name("mesh.part", at)
            with blame(key=name):
                shape, part_keys = _shape(mapping(part), name, ("region", "subtract", "name"))
            parts.append({"shape": shape, **part_keys})
        return partial(shapes.parts, parts, **options)
    with blame(key="[mesh] file"):
        folder = context().folder
        assert folder is not None
        path = locate(folder, text(source))

    def read() -> Mesh:
        from fem.mesh.read import read_mesh

        return read_mesh(path, **options)

    return read


def _shapes() -> dict[str, Callable[..., Mesh]]:
    return {
        name: function
        for name, function in vars(shapes).items()
        if inspect.isfunction(function) and function.__module__ == shapes.__name__
        if not name.startswith("_") and "origin" in inspect.signature(function).parameters
    }


def _keys_of(shape: Callable[..., Mesh]) -> dict[str, inspect.Parameter]:
    return {
        name: key for name, key in inspect.signature(shape).parameters.items() if name not in (*_COMMON, "parameters")
    }


def _shape(keys: dict[str, Any], table: str, further: tuple[str, ...]) -> tuple[str, dict[str, Any]]:
    if "shape" not in keys:
        raise InputError(f'the key "shape" is missing. Choose from: {listing(_shapes())}.')
    with blame(key=f"{table} shape"):
        shape = choice(*_shapes())(keys.pop("shape"))
    own = _keys_of(_shapes()[shape])
    check_keys(keys, ["shape", *own, *further], [name for name, key in own.items() if key.default is key.empty])
    return shape, _converted(keys, table)


def _converted(keys: Mapping[str, Any], table: str) -> dict[str, Any]:
    options: dict[str, Any] = {}
    for name, value in keys.items():
        with blame(key=f"{table} {name}"):
            if name == "size" and isinstance(value, str) and _varies(value):
                options |= {"size": value, "parameters": context().parameters}
            else:
                options[name] = (positive if name == "size" else _CONVERTERS.get(name, _numbers))(value)
    return options


def _varies(size: str) -> bool:
    return bool(bind(size, key="", dimension=None, parameters=context().parameters, allowed=("position",)).variables)


def _numbers(value: Any) -> Any:
    return [_numbers(entry) for entry in value] if is_list(value) else number(value)
