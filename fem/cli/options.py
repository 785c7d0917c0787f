"""Options that several commands share."""

from pathlib import Path
from typing import Annotated, Any

import typer

from fem.errors import InputError

CaseFile = Annotated[Path, typer.Argument(metavar="CASE", help="A case file in TOML.")]
Sets = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Override a key, as in mesh.size=0.01.")
]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON document and nothing else.")]
Out = Annotated[Path | None, typer.Option("--out", metavar="DIR", help="Where to write; by default under results/.")]
NoOutput = Annotated[bool, typer.Option("--no-output", help="Write no files.")]


def overrides(sets: list[str] | None) -> dict[str, Any]:
    from fem.model.case import parse_override

    return dict(parse_override(item) for item in sets or ())


def check_output(no_output: bool, **needing_files: object) -> None:
    for name, value in needing_files.items():
        if no_output and value:
            raise InputError(f"--{name} needs files, so it cannot go with --no-output.")
