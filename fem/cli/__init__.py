"""The `fem` command. Each command imports what it needs when it runs, so that `fem --help` is quick."""

import atexit
import gc
import io
import os
import signal
import sys
from contextlib import suppress
from typing import Annotated

import typer

from fem.cli import converge, mesh, new, solve, verify, view
from fem.errors import FemError, InputError
from fem.parallel import launch
from fem.startup import BLAS_THREADS
from fem.version import __version__

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)
app.command("solve")(solve.solve)
app.command("converge")(converge.converge)
app.command("verify")(verify.verify)
app.command("mesh")(mesh.mesh)
app.command("view")(view.view)
app.command("new")(new.new)


def _version(wanted: bool) -> None:
    if wanted:
        print(f"VeriFEM {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    context: typer.Context,
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Solve heat, Poisson, Laplace and wave problems on unstructured meshes.

    Exit status: 0 done, 1 the numerics fell short, 2 bad input.
    """
    if context.invoked_subcommand != "solve":
        launch.require_alone(f'"fem {context.invoked_subcommand}"')


def main() -> None:
    """Run the command line. An error of ours becomes one message and an exit status."""
    sys.stdout, sys.stderr = (stream or io.StringIO() for stream in (sys.stdout, sys.stderr))  # None if closed.
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")  # A console in a legacy code page must not lose the answer.
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # Asked to stop, a run saves what it has.
    # Imports make many objects that live to the end. Searching them for garbage, then and at exit, is wasted time.
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
    # Solves keep BLAS to one thread. Left alone, it starts more as it loads, and they spin on the cores that ours need.
    for name in BLAS_THREADS:
        os.environ.setdefault(name, "1")
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "__all__")  # Looking for them reads every installed package.
    with launch.one_voice():
        _run()


def program() -> None:
    """`main` as a whole process. It ends without taking every module apart, which is a twentieth of a small solve."""
    try:
        main()
    except SystemExit as stop:
        # MPI, debuggers and profilers have more to do at the end.
        if isinstance(stop.code, int) and "mpi4py" not in sys.modules and not (sys.gettrace() or sys.getprofile()):
            with suppress(OSError, ValueError, AttributeError):
                atexit._run_exitfuncs()
                sys.stdout.flush()
                sys.stderr.flush()
                os._exit(stop.code)
        raise


def _run() -> None:
    try:
        app(prog_name="fem")
    except FemError as error:
        print(f"Error: {error}", *getattr(error, "__notes__", ()), sep="\n", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
    except OSError as error:  # Such as a full disk under redirected output.
        print(f"Error: {error.filename or 'input or output failed'}: {error.strerror or error}.", file=sys.stderr)
        sys.exit(1)
    except MemoryError:
        print("Error: the memory ran out. Use a larger mesh size or a lower degree.", file=sys.stderr)
        sys.exit(1)
