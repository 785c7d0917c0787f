"""The ranks of one solve, and how they fail together.

Every exchange opens with a roll call. A rank that has met an error answers the next one with that error, wherever the
others are by then, and they all raise it. So none is left waiting.
"""

import sys
import time
import traceback
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, TypeVar

import numpy as np
from mpi4py import MPI
from mpi4py.util import pkl5

from fem.arrays import Floats
from fem.errors import BadValue, FemError, InputError

Item = TypeVar("Item")

_PATIENCE = 60.0
"""Seconds for which a failed rank waits for the others. They may be inside PETSc, where no roll is called."""


class Team:
    """All ranks must call the same methods in the same order."""

    def __init__(self) -> None:
        self._world = MPI.COMM_WORLD.Dup()
        self._objects = pkl5.Intracomm(self._world)  # Its messages may exceed 2 GB.
        self.rank: int = self._world.rank
        self.size: int = self._world.size
        self.on_this_node: int = self._world.Split_type(MPI.COMM_TYPE_SHARED).size
        self._known: Exception | None = None

    @contextmanager
    def together(self) -> Iterator[None]:
        """If any rank raises inside, all raise the error of the lowest such rank."""
        try:
            yield
        except Exception as error:
            if error is self._known:
                raise
            self.roll_call(error)
        else:
            self.roll_call()

    def roll_call(self, error: Exception | None = None) -> None:
        place = sum(line for _, line in traceback.walk_stack(sys._getframe()))
        first = np.array([self.size if error is None else self.rank, place, -place])
        request = self._world.Iallreduce(MPI.IN_PLACE, first, MPI.MIN)
        if error is not None and not isinstance(error, BadValue):  # The solvers can recover from a bad value.
            self._wait_or_abort(request, error)
        request.Wait()
        if first[0] < self.size:
            self._known = self._world.bcast(error and self._portable(error), root=int(first[0]))
            assert self._known is not None
            raise self._known from None
        if first[1] != -first[2]:  # Going on would add up numbers that do not belong together.
            raise RuntimeError("the ranks have taken different ways through the program")

    def sum(self, values: Floats) -> Floats:
        return self._reduce(values, MPI.SUM)

    def max(self, value: float) -> float:
        """NaN if any rank has NaN, which MPI's own maximum does not promise."""
        top, undefined = self._reduce(np.array([-np.inf, 1.0] if np.isnan(value) else [value, 0.0]), MPI.MAX)
        return np.nan if undefined else float(top)

    def everyone(self, item: Item) -> list[Item]:
        """The item of each rank."""
        self.roll_call()
        return list(self._world.allgather(item))

    def swap(self, items: Sequence[Item]) -> list[Item]:
        """Give one item to each rank, and get one from each."""
        self.roll_call()
        return list(self._world.alltoall(items))

    def hand(self, item: Any, to: int) -> Any:
        """Rank 0's item on the rank `to`, and None on the others."""
        self.roll_call()
        if self.rank == to:
            return self._objects.recv(source=0) if to else item
        if not self.rank:
            self._objects.send(item, dest=to)
        return None

    def _reduce(self, values: Floats, operation: Any) -> Floats:
        self.roll_call()
        result = np.array(values, dtype=float, order="C")
        self._world.Allreduce(MPI.IN_PLACE, result, operation)
        return result

    def _portable(self, error: Exception) -> Exception:
        if isinstance(error, FemError):
            return error
        if isinstance(error, MemoryError):
            return FemError(f"the memory ran out on rank {self.rank}. Use more nodes, or a coarser mesh.")
        return FemError(f"rank {self.rank} failed unexpectedly.\n{''.join(traceback.format_exception(error))}")

    def _wait_or_abort(self, request: Any, error: Exception) -> None:
        deadline = time.monotonic() + _PATIENCE
        while not request.Test():
            if time.monotonic() > deadline:
                print(f"Error: {self._portable(error)}", file=sys.__stderr__, flush=True)
                self._world.Abort(2 if isinstance(error, InputError) else 1)
            time.sleep(1e-3)
