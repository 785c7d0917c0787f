"""The errors that the package raises on purpose, and helpers that word them."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from typing import Any


class FemError(Exception):
    """Base of every error that VeriFEM raises on purpose."""

    def __init__(self, message: str, *, key: str | None = None, file: str | None = None) -> None:
        super().__init__(message)
        self.message = message
        self.key = key
        self.file = file

    def __str__(self) -> str:
        place = ", ".join(part for part in (self.file, self.key) if part)
        return f"{place}: {self.message}" if place else self.message


class InputError(FemError):
    """The problem, a file or an option is at fault. The command line exits with 2."""


class BadValue(InputError):
    """A datum gave a value that is not finite or not allowed. A solver that is only trying a state may back off."""


class ConvergenceError(FemError):
    """The numerics fell short. The command line exits with 1. `solution` is the best answer reached, if any."""

    def __init__(self, message: str, *, key: str | None = None, file: str | None = None, solution: Any = None) -> None:
        super().__init__(message, key=key, file=file)
        self.solution = solution


@contextmanager
def blame(*, key: str | None = None, file: object = None) -> Iterator[None]:
    """Name the key and the file in errors raised inside, unless they name their own."""
    try:
        yield
    except FemError as error:
        error.key = error.key or key
        if file is not None:
            error.file = error.file or str(file)
        raise


def nearest(name: str, options: Iterable[str]) -> str:
    """The sentence ` Did you mean "..."?`, or nothing when no option is close."""
    folded = {option.casefold(): option for option in options}
    close = get_close_matches(name.casefold(), folded, n=1, cutoff=0.6)
    return f' Did you mean "{folded[close[0]]}"?' if close else ""


def listing(names: Iterable[str], *, most: int = 30) -> str:
    """Names for a message, cut short when there are very many."""
    names = list(names)
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest if names else "none"


def place(point: Iterable[float]) -> str:
    """A position for a message."""
    return "(" + ", ".join(f"{value:.8g}" for value in point) + ")"
