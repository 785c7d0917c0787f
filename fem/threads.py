"""Sharing work between cores, on threads that sleep while they wait."""

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from itertools import pairwise
from typing import Any, TypeVar

from fem.startup import BLAS_THREADS

Result = TypeVar("Result")

_GRAIN = 100_000
"""Operations that pay for waking a thread."""
_MOST = 16
_CACHED = 2**15


@cache
def count() -> int:
    """The cores that this process may use, or what NUMBA_NUM_THREADS or OMP_NUM_THREADS says."""
    for name in ("NUMBA_NUM_THREADS", "OMP_NUM_THREADS"):
        if (value := os.environ.get(name, "")).isdecimal() and int(value):
            return int(value)
    return min(_MOST, len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1)


def cuts(size: int, work: float) -> list[int]:
    """The ends of ranges of `size` items, as many as `work` operations can keep busy.

    The first is longer by what the caller gets done while the other threads wake.
    """
    parts = max(1, min(count(), int(work // _GRAIN), size))
    lead = int((size - parts) * _GRAIN / work) if parts > 1 else 0
    return [0, *(lead + (size - lead) * part // parts for part in range(1, parts + 1))]


def spread(function: Callable[..., Result], ends: Sequence[int], *arguments: Any) -> list[Result]:
    """`function(*arguments, low, high)` for each range. The caller does those that no other thread has begun."""
    if len(ends) == 2:
        return [function(*arguments, *ends)]
    first, *others = pairwise(ends)
    futures = [_pool().submit(function, *arguments, *span) for span in others]
    results = [function(*arguments, *first)]
    for span, future in zip(others, futures, strict=True):
        results.append(function(*arguments, *span) if future.cancel() else future.result())
    return results


def in_chunks(function: Callable[[slice], Result], size: int, each: float = 0, chunk: int = _CACHED) -> list[Result]:
    """`function` of short slices of `size` items, so that NumPy's temporaries stay in the cache.

    Threads share the slices if `each`, the operations for one item, makes that pay.
    """
    starts = range(0, size, chunk)

    def some(low: int, high: int) -> list[Result]:
        return [function(slice(start, min(start + chunk, size))) for start in starts[low:high]]

    return [result for results in spread(some, cuts(len(starts), size * each)) for result in results]


def alongside(work: Callable[[], object], other: Callable[[], object]) -> None:
    """Do `work`, which must import nothing, on another thread while this one does `other`, such as a slow import."""
    future = _pool().submit(work)
    try:
        other()
    finally:
        future.result()


@cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(max(1, count() - 1), "fem")


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.cache_clear)

_lock = threading.Lock()
_limits: list[Any] = []


@cache
def _libraries() -> Any:
    import scipy.linalg  # noqa: F401  SciPy's own BLAS has to be loaded to be found.
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@contextmanager
def serial_blas() -> Iterator[None]:
    """Keep BLAS to the calling thread: between calls its own threads spin on the cores that ours need."""
    already = all(os.environ.get(name) == "1" for name in BLAS_THREADS)
    with _lock:
        _limits.append(None if _limits or already else _libraries().limit(limits=1, user_api="blas"))
    try:
        yield
    finally:
        with _lock:
            if limit := _limits.pop():
                limit.restore_original_limits()
