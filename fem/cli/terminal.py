"""What commands print: results to standard output; warnings and progress to standard error."""

import json
import sys
import threading
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, redirect_stdout
from typing import Any

from fem import progress

_PATIENCE = 1.0
"""Seconds of work before a progress bar appears."""


def print_json(document: Any) -> None:
    print(json.dumps(document, indent=2, allow_nan=False))


def plain(text: object) -> str:
    """Users' text without the control characters that would steer a terminal."""
    return "".join(character if character.isprintable() else " " for character in str(text))


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]], *, text_columns: int = 1) -> None:
    """Columns that never wrap or cut a number short. The first `text_columns` are flush left, the others right."""
    cells = [[plain(cell) for cell in row] for row in (header, *rows)]
    widths = [max(len(row[column]) for row in cells) for column in range(len(header))]
    cells.insert(1, ["-" * width for width in widths])
    pads = [str.ljust if column < text_columns else str.rjust for column in range(len(header))]
    for row in cells:
        print("  ".join(pad(cell, width) for pad, cell, width in zip(pads, row, widths, strict=True)).rstrip())


def tell(text: str) -> None:
    print(plain(text), file=sys.stderr)


def warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        tell(f"Warning: {warning}")


@contextmanager
def working() -> Iterator[None]:
    """Keep libraries off standard output, and on a terminal show the progress of long work."""
    with redirect_stdout(sys.stderr):
        if not sys.stderr.isatty():
            yield
            return
        latest: list[Any] = ["Starting", None]
        done = threading.Event()
        painter = threading.Thread(target=_paint, args=(latest, done), daemon=True)
        painter.start()
        try:
            with progress.listening(lambda *report: latest.__setitem__(slice(None), report)):
                yield
        finally:
            done.set()
            painter.join()


def _paint(latest: list[Any], done: threading.Event) -> None:
    if done.wait(_PATIENCE):
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

    columns = TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn(), TimeElapsedColumn()
    with Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        shown, task = None, bar.add_task("", visible=False)
        while True:
            stage, fraction = latest
            if shown != (stage, fraction is None):
                bar.remove_task(task)
                shown, task = (stage, fraction is None), bar.add_task(stage, total=None if fraction is None else 1)
            bar.update(task, completed=fraction or 0)
            if done.wait(0.1):
                return
