"""`fem new`."""

import os
import re
import shlex
import tomllib
from pathlib import Path
from typing import Annotated

import typer

from fem.cli import terminal
from fem.cli.options import Json
from fem.errors import InputError, listing, nearest
from fem.shipped import shipped_cases

_REFERENCE = re.compile(r'(?m)^([^#\n]*\b(?:file|table) = ")([^"]+)"')


def new(
    example: Annotated[str | None, typer.Argument(help="The example to copy; leave it out to list them.")] = None,
    target: Annotated[Path | None, typer.Argument(help="A folder, or the name of the new case file.")] = None,
    out: Annotated[Path | None, typer.Option("--out", metavar="DIR", help="The folder to copy it into.")] = None,
    json: Json = False,
) -> None:
    """List the examples, or copy one out to edit, with the files that it needs."""
    examples = shipped_cases("examples")
    if example is None:
        titles = {name: tomllib.loads(path.read_text("utf-8"))["title"] for name, path in examples.items()}
        if json:
            return terminal.print_json({"examples": titles})
        terminal.print_table(("example", "title"), titles.items(), text_columns=2)
        return print('\nCopy one with "fem new EXAMPLE".')
    name = example.casefold().removesuffix(".toml").replace("_", "-")
    if name not in examples:
        raise InputError(f'there is no example "{example}".{nearest(name, examples)} There are: {listing(examples)}.')
    place = (out or Path()).expanduser() / (target or Path()).expanduser()
    written = _copy(examples[name], place if place.suffix.lower() == ".toml" else place / f"{name}.toml")
    if json:
        return terminal.print_json({"files": list(map(str, written))})
    print(f"Wrote {terminal.plain(listing(map(str, written)))}. Solve it with:\n")
    return print(f"    fem solve {terminal.plain(shlex.quote(str(written[0])))}")


def _copy(source: Path, case: Path) -> list[Path]:
    """The case, and beside it what it refers to. Nothing is written if anything would be written over."""
    from fem.output.folder import write_whole, writing

    text = source.read_text("utf-8")
    files = {case: _REFERENCE.sub(lambda match: f'{match[1]}{Path(match[2]).name}"', text).encode()}
    for _, written in _REFERENCE.findall(text):
        files[case.with_name(Path(written).name)] = (source.parent / written).read_bytes()
    for path, content in files.items():
        with writing(path):
            if os.path.lexists(path) and (path == case or not path.is_file() or path.read_bytes() != content):
                raise InputError("this exists already. Move it, or copy the example to another folder.", file=str(path))
    for path, content in reversed(files.items()):
        if not path.exists():
            write_whole(path, content)
    return list(files)
