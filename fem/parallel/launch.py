"""What the environment says about an MPI launcher. A serial run pays for nothing beyond this file."""

import atexit
import os
import shlex
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout, suppress
from importlib import import_module
from pathlib import Path

from fem.errors import InputError

# The size and the rank, as set by Open MPI, by MPICH and its kin, by MVAPICH, and by Slurm's srun.
_LAUNCHERS = (
    ("OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"),
    ("PMI_SIZE", "PMI_RANK"),
    ("MV2_COMM_WORLD_SIZE", "MV2_COMM_WORLD_RANK"),
    ("SLURM_STEP_NUM_TASKS", "SLURM_PROCID"),
)


def _place() -> tuple[int, int]:
    for names in () if os.environ.get("VERIFEM_MPI") == "off" else _LAUNCHERS:
        size, rank = (os.environ.get(name, "") for name in names)
        if size.isdecimal() and rank.isdecimal():
            return int(size), int(rank)
    return 1, 0


def ranks() -> int:
    """How many copies of this program a launcher has started."""
    return _place()[0]


def refusal(what: str, key: str | None = None) -> InputError:
    return InputError(f"{what} is not available under MPI. Run this without mpiexec and --petsc.", key=key)


def require_alone(what: str) -> None:
    """Refuse work that every rank would do all over again."""
    if ranks() > 1:
        raise InputError(
            f'{what} is not available under MPI, and would run once on each of the {ranks()} ranks. Only "fem solve" is'
            " distributed. If the ranks are meant to work apart, set VERIFEM_MPI=off."
        )


@contextmanager
def one_voice() -> Iterator[None]:
    """Leave the printing and the exit status to rank 0. Another rank's failing status could end it in mid-sentence."""
    if not _place()[1]:
        yield
        return
    with Path(os.devnull).open("w") as nowhere, redirect_stdout(nowhere), redirect_stderr(nowhere):
        with suppress(SystemExit):
            yield
        sys.exit(0)


def prepare(options: str = "") -> None:
    """Start MPI, and PETSc with these options, before NumPy has chosen how many threads to use."""
    if ranks() > 1:
        os.environ.setdefault("OMP_NUM_THREADS", "1")
    # A rank that waits for the others never gets back to Python to see a signal.
    for stop in (signal.SIGINT, signal.SIGTERM):
        signal.signal(stop, signal.SIG_DFL)
    try:
        import_module("pymetis")
        petsc4py, size = import_module("petsc4py"), import_module("mpi4py.MPI").COMM_WORLD.size
        import_module("petsc4py.lib").ImportPETSc()
    except (ImportError, RuntimeError) as error:
        raise InputError(
            f'a distributed solve needs the "mpi" extra, which does not load here ({str(error).splitlines()[0]}).'
            " Install verifem[mpi], as docs/parallel.md describes, or run this without mpiexec and --petsc."
        ) from None
    if size != ranks():
        raise InputError(
            f"the launcher started {ranks()} ranks, but MPI sees {size}. Use the mpiexec of the MPI library that mpi4py"
            " and PETSc were built with."
        )
    try:
        petsc4py.init(["fem", "-no_signal_handler", "-options_left", "0", *shlex.split(options)])
    except (ValueError, RuntimeError) as error:
        raise InputError(f"PETSc cannot start with these options: {error}", key="--petsc") from None
    atexit.register(_retire_stdout)


def _retire_stdout() -> None:
    """What PETSc prints as it ends, such as -log_view, does not belong among the results."""
    with suppress(OSError, ValueError):
        sys.stdout.flush()
    os.dup2(2, 1)
