"""Time, iterations and peak memory per rank of distributed solves, beside the serial solve of the same case.

"$(sh scripts/mpi-environment.sh --path)/bin/python" benchmarks/distributed.py [JOB...] [--ranks 1 2 4]
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from measure import HERE, print_table, warm

CASE = """
[mesh]
shape = "box"
size = 0.1

[equation]
kind = "heat"
source = "1 + x*y"

[boundary.left]
kind = "dirichlet"
value = 0

[boundary.right]
kind = "robin"
transfer = 5

[boundary.top]
kind = "neumann"
flux_in = 1

[quantity]
point = { kind = "point", at = [0.3, 0.4, 0.6] }
mean = { kind = "mean" }
flow = { kind = "flow_out", boundary = "left" }
"""
JOBS = {
    "small": ("Steady, degree 1", ["--refine", "2", "--set", "solver.degree=1"]),
    "linear": ("Steady, degree 1", ["--refine", "3", "--set", "solver.degree=1"]),
    "quadratic": ("Steady, degree 2", ["--refine", "2"]),
    "transient": ("Transient, degree 2", ["--refine", "1", "--set", "time.end=0.1", "--set", "time.step=0.02"]),
}
ENVIRONMENT = {
    "PYTHONPATH": str(HERE.parent.resolve()),
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "OMPI_MCA_mpi_yield_when_idle": "1",
    "OMPI_MCA_hwloc_base_binding_policy": "none",
}


def solve(case: Path, options: list[str], ranks: int | None) -> tuple[float, float, dict]:
    """The wall time of the whole launch, the peak bytes of its largest process, and the result."""
    command = [sys.executable, "-m", "fem", "solve", str(case), "--json", "--no-output", *options]
    environment = os.environ | ENVIRONMENT
    if ranks:
        command = ["mpiexec", "--timeout", "1800", "-n", str(ranks), *command, "--petsc", ""]
        environment["OMP_NUM_THREADS"] = "1"
    began = time.perf_counter()
    with subprocess.Popen(command, env=environment, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE) as child:
        output = child.stdout.read()
        _, status, usage = os.wait4(child.pid, 0)
    if status:
        sys.exit(f"{' '.join(command)} failed.")
    document = json.loads(output)
    peak = max(document["parallel"]["peak_bytes"]) if ranks else usage.ru_maxrss * 1024
    return time.perf_counter() - began, peak, document


def difference(one: dict, other: dict) -> float:
    """The largest relative difference between the quantities at the last time."""
    values = ([item["value"] for item in document["quantities"].values()] for document in (one, other))
    pairs = (pair if one["times"] is None else (pair[0][-1], pair[1][-1]) for pair in zip(*values, strict=True))
    return max(abs(a / b - 1) for a, b in pairs)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("jobs", nargs="*", metavar="JOB", help=f"of {', '.join(JOBS)}; by default all")
    parser.add_argument("--ranks", nargs="+", type=int, default=[1, 2, 4])
    arguments = parser.parse_args()
    if unknown := set(arguments.jobs) - set(JOBS):
        parser.error(f"there is no job {', '.join(sorted(unknown))}")
    warm()
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        (case := Path(folder, "cube.toml")).write_text(CASE)
        for ranks in (None, 1):
            solve(case, JOBS["transient"][1], ranks)  # Fills the cache of compiled kernels.
        for title, options in (JOBS[name] for name in arguments.jobs or JOBS):
            for ranks in (None, *arguments.ranks):
                seconds, peak, document = solve(case, options, ranks)
                stages = [f"{document['seconds'][stage]:.1f}" for stage in ("mesh", "assemble", "solve")]
                if ranks is None:
                    serial, first, last = document, [title, f"{document['unknowns']:,}", "serial"], ["", "", ""]
                else:
                    facts = document["parallel"]
                    first = ["", "", str(ranks)]
                    last = [
                        str(facts["linear_solves"]),
                        str(facts["iterations"]),
                        f"{difference(document, serial):.0e}",
                    ]
                rows.append([*first, f"{seconds:.1f}", *stages, f"{peak / 1e6:,.0f}", *last])
                print(*rows[-1], file=sys.stderr)
    head = ["Job", "Unknowns", "Ranks", "Total (s)", "Mesh (s)", "Assemble (s)", "Solve (s)", "Peak MB per rank"]
    print_table([*head, "Solves", "Iterations", "Off serial by"], rows)


if __name__ == "__main__":
    main()
