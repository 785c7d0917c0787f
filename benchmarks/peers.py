"""Compare VeriFEM with its peers, as whole processes that take turns, and print a Markdown table.

Usage: python benchmarks/peers.py [--rounds N] [--cores N] [--cpu-time] [--peers NAME ...] [--jobs NAME ...]
"""

import argparse
import importlib.util
import os
import statistics
import sys

from jobs import JOBS, Job
from measure import Run, median, mesh_file, print_table, run, warm
from run_verifem import run_verifem

PEERS = {"ngsolve": "NGSolve", "skfem": "scikit-fem", "fipy": "FiPy"}


def settings(peer: str, job: Job) -> list[list[str]]:
    """The arguments to try for a peer, of which the fastest counts; none if it has no script for the job."""
    if peer == "ngsolve":
        if job.shape == "disk":
            return [["cholesky"], ["jacobi"]] if job.kind == "wave" else [["cholesky"]]
        return [["jacobi"]] if job.size else [["cholesky"], ["jacobi"]]
    if peer == "fipy":
        return [[]] if job.kind == "poisson" and job.degree == 1 else []
    return [[]] if job.kind == "poisson" or (job.kind, job.shape) == ("heat", "disk") else []


def check(job: Job, program: str, result: Run, ours: Run) -> None:
    """Elements on one mesh solve the same equations. FiPy's two-point fluxes are only roughly right on tetrahedra."""
    value, expected = float(result.output.split()[-1]), job.exact or float(ours.output)
    allowed = 1e-5 if job.exact else 0.1 * expected if program == "fipy" else 1e-8
    if not abs(value - expected) <= allowed:
        sys.exit(f"{job.title}: {program} gives {value}, and {expected} is expected.")


def compare(name: str, peers: list[str], rounds: int, clock: str) -> list[str]:
    job = JOBS[name]
    if job.size:
        mesh_file(job.shape, job.size).read_bytes()  # Into the file cache.
    options = {peer: settings(peer, job) for peer in peers}
    ours: list[Run] = []
    theirs: dict[str, list[Run]] = {peer: [] for peer in peers if options[peer]}
    for _ in range(rounds if job.size else 5 * rounds):  # Short runs vary more.
        ours.append(run_verifem(name))
        check(job, "verifem", ours[-1], ours[0])
        for peer, runs in theirs.items():
            tried = [(run(f"run_{peer}.py", name, *option), option) for option in options[peer]]
            best, option = min(tried, key=lambda pair: getattr(pair[0], clock))
            check(job, peer, best, ours[0])
            options[peer] = [option]
            runs.append(best)
            print(f"{name}\n  verifem: {ours[-1]}\n  {' '.join([peer, *option])}: {best}", file=sys.stderr)
    row = [job.title, f"{median(ours, clock):.1f} s, {median(ours, 'megabytes'):.0f} MB"]
    return row + [summary(ours, theirs[peer], clock) if peer in theirs else "not run" for peer in peers]


def summary(ours: list[Run], theirs: list[Run], clock: str) -> str:
    """Medians of the ratios within each round, and the range of those of time."""
    times, sizes = (
        [getattr(other, field) / getattr(own, field) for own, other in zip(ours, theirs, strict=True)]
        for field in (clock, "megabytes")
    )
    time, size = statistics.median(times), statistics.median(sizes)
    return f"{time:.2f}× time ({min(times):.1f} to {max(times):.1f}), {size:.1f}× memory"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--cores", type=int, default=2)
    parser.add_argument(
        "--cpu-time", action="store_true", help="in place of wall time; with --cores 1, for a busy machine"
    )
    parser.add_argument("--peers", nargs="*", choices=PEERS, default=list(PEERS))
    parser.add_argument("--jobs", nargs="+", choices=JOBS, default=list(JOBS))
    options = parser.parse_args()
    if missing := [peer for peer in options.peers if importlib.util.find_spec(peer) is None]:
        parser.error(f"{', '.join(missing)} not installed. Run: pip install -e '.[bench]'")
    if hasattr(os, "sched_setaffinity") and not options.cpu_time:
        os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[: options.cores])
    os.environ["OMP_NUM_THREADS"] = os.environ["NUMBA_NUM_THREADS"] = str(options.cores)
    warm()
    mesh_file("ball", 0.05)
    for name in ("poisson-2", "heat-3d"):  # Between them, these compile every kernel.
        run_verifem(name)
    clock = "cpu_seconds" if options.cpu_time else "seconds"
    rows = [compare(name, options.peers, options.rounds, clock) for name in options.jobs]
    print_table(["Job", "VeriFEM", *(f"{PEERS[peer]} takes" for peer in options.peers)], rows)


if __name__ == "__main__":
    main()
