"""Finding verification cases, and running many of them side by side."""

import os
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor
from dataclasses import dataclass
from fnmatch import fnmatchcase
from multiprocessing import get_context
from pathlib import Path
from typing import Any

from fem import memory, progress, threads
from fem.errors import FemError, InputError, blame, nearest
from fem.model.case import load_case
from fem.model.fields import choice
from fem.shipped import shipped_cases
from fem.studies.expectation import METHODS, read_expectation
from fem.studies.verify import Verdict, verify_case

_CASES_PER_WORKER = 8
"""Fewer do not pay for starting a process."""
_BYTES_PER_WORKER = 2e9


@dataclass(frozen=True)
class Entry:
    """A case that has been read and found sound, and the methods to solve it by."""

    path: Path
    overrides: Mapping[str, Any]
    title: str
    methods: tuple[str, ...]
    warnings: tuple[str, ...]


def find_cases(names: Sequence[str]) -> list[Path]:
    """Shipped cases by name or pattern, and the user's own by file or folder. With no names, all that are shipped."""
    shipped = shipped_cases("verification")
    paths = [] if names else list(shipped.values())
    for name in names:
        path = Path(name)
        found = [case for known, case in shipped.items() if fnmatchcase(known, name.casefold())]
        if path.is_file() or (path.suffix.casefold() == ".toml" and not found):
            found = [path]
        elif path.is_dir() and not found:
            found = sorted(inner for inner in path.iterdir() if inner.suffix.casefold() == ".toml")
        if not found and path.is_dir():
            raise InputError("this folder holds no case file.", file=name)
        if not found:
            raise InputError(
                f'there is no verification case "{name}".{nearest(name, shipped)} "fem verify --list" names them all.'
            )
        paths += found
    if not paths:
        raise InputError("this installation has lost its verification cases. Install it again.")
    return list(dict.fromkeys(paths))


def plan(names: Sequence[str], *, method: str | None = None, overrides: Mapping[str, Any] | None = None) -> list[Entry]:
    """Every case is read before any is solved, so that bad input shows at once."""
    with blame(key="--method"):
        method = None if method is None else choice(*METHODS)(method)
    entries = []
    for path in find_cases(names):
        case = load_case(path, overrides=overrides)
        if methods := tuple(own for own in read_expectation(case).methods if method in (None, own)):
            entries.append(Entry(path, overrides or {}, case.title, methods, case.warnings))
    if not entries:
        raise InputError(f'none of these cases is verified by "{method}". [verify] methods says which are.')
    return entries


def run_suite(entries: Sequence[Entry]) -> list[Verdict]:
    progress.report("Verifying", 0.0)
    verdicts = []
    for verdict in _verdicts(entries):
        verdicts.append(verdict)
        progress.report("Verifying", len(verdicts) / len(entries))
    return verdicts


def _verdicts(entries: Sequence[Entry]) -> Iterator[Verdict]:
    workers = min(threads.count(), len(entries) // _CASES_PER_WORKER, int(memory.available() // _BYTES_PER_WORKER))
    if workers < 2:
        yield from map(_verdict, entries)
        return
    pool = ProcessPoolExecutor(workers, get_context("spawn"), _keep_to_one_core)
    try:
        yield from pool.map(_verdict, entries)
    except BrokenExecutor:
        raise FemError("a process that was solving cases has died, as happens when the memory runs out.") from None
    finally:
        pool.shutdown(cancel_futures=True)


def _keep_to_one_core() -> None:
    os.environ.update(NUMBA_NUM_THREADS="1", OMP_NUM_THREADS="1")


def _verdict(entry: Entry) -> Verdict:
    case = load_case(entry.path, overrides=entry.overrides)
    with progress.listening(lambda *_: None), threads.serial_blas():
        return verify_case(case, read_expectation(case), entry.methods)
