"""Timing whole processes, and the meshes that they read."""

import compileall
import os
import statistics
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path

from jobs import MESHES

HERE = Path(__file__).parent


@dataclass(frozen=True)
class Run:
    seconds: float
    cpu_seconds: float
    megabytes: float
    output: str


def run(*arguments: object) -> Run:
    """Run Python with these arguments, and take the wall time and the peak resident memory."""
    began = time.perf_counter()
    with subprocess.Popen([sys.executable, *map(str, arguments)], cwd=HERE, stdout=subprocess.PIPE, text=True) as child:
        output = child.stdout.read()
        _, status, usage = os.wait4(child.pid, 0)
    if status:
        sys.exit(f"python {' '.join(map(str, arguments))} failed.")
    unit = 1 if sys.platform == "darwin" else 1024
    return Run(time.perf_counter() - began, usage.ru_utime + usage.ru_stime, usage.ru_maxrss * unit / 1e6, output)


def warm() -> None:
    """Give a checkout the bytecode that an installed package has, also where Python is told not to write any."""
    compileall.compile_dir(HERE.parent / "fem", quiet=1)


def median(runs: list[Run], field: str) -> float:
    return statistics.median(getattr(one, field) for one in runs)


def mesh_file(shape: str, size: float) -> Path:
    """Made once, and kept."""
    path = MESHES / f"{shape}-{size}.msh"
    if not path.exists():
        MESHES.mkdir(exist_ok=True)
        print(f"Meshing {path.name}", file=sys.stderr)
        run("make_mesh.py", shape, size, partial := path.with_suffix(".partial.msh"))
        partial.replace(path)
    return path


def print_table(head: list[str], rows: list[list[str]]) -> None:
    print("\n".join(f"| {' | '.join(row)} |" for row in [head, ["---"] * len(head), *rows]), end="\n\n", flush=True)
