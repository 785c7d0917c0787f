"""How long work says where it stands. Nothing is shown unless a front end listens."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

Listener = Callable[[str, float | None], None]

_listener: ContextVar[Listener | None] = ContextVar("listener", default=None)


def report(stage: str, fraction: float | None = None) -> None:
    """Say which stage is running and, if known, how much of it is done."""
    if listener := _listener.get():
        listener(stage, fraction)


@contextmanager
def listening(listener: Listener) -> Iterator[None]:
    """Pass the reports made inside to `listener`."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


@contextmanager
def within(outer: str) -> Iterator[None]:
    """Put a name in front of the stages reported inside."""
    listener = _listener.get()
    with listening(lambda stage, fraction: listener(f"{outer}, {stage.lower()}", fraction) if listener else None):
        yield
