"""How time and memory grow with the problem, what start-up costs, and how well products use the memory's bandwidth.

Usage: python benchmarks/scaling.py [size] [steps] [startup] [bandwidth]
"""

import statistics
import sys
import tempfile
import time
from pathlib import Path

from measure import median, mesh_file, print_table, run, warm

STEADY = """
import sys, fem
core = {"core": fem.Region(where="r_sph < 0.5", conductivity=float(sys.argv[2]))}
cold = {"outer": fem.Dirichlet(0)}
solution = fem.solve(fem.Problem(fem.read_mesh(sys.argv[1]), fem.Poisson(source=1), boundaries=cold, regions=core))
print(solution.unknowns, solution.balance)
"""
TRANSIENT = """
import sys, fem
problem = fem.Problem(fem.read_mesh(sys.argv[1]), fem.Heat(source=1), boundaries={"outer": fem.Dirichlet(0)})
fem.solve(problem, time=fem.Time(int(sys.argv[2]) * 1e-3, step=1e-3, scheme="crank-nicolson"), degree=1)
"""
SMALL = """
mesh = { shape = "disk" }
equation = { kind = "poisson", source = 1 }
boundary.outer = { kind = "dirichlet", value = 0 }
quantity.centre = { kind = "point", at = [0, 0] }
"""


def size() -> None:
    """Poisson's equation on a ball at degree 2, with a core that conducts as well or a million times better."""
    paths, rows = [mesh_file("ball", length) for length in (0.05, 0.0228)], []
    run("-c", STEADY, paths[0], 1)
    for contrast in (1, 1e6):
        for path in paths:
            result = run("-c", STEADY, path, contrast)
            unknowns, balance = map(float, result.output.split())
            each = [f"{1e6 * cost / unknowns:.1f}" for cost in (result.seconds, result.cpu_seconds, result.megabytes)]
            rows.append([f"{contrast:g}", f"{unknowns:,.0f}", f"{result.seconds:.1f}", *each, f"{balance:.0e}"])
    head = ["Contrast", "Unknowns", "Seconds", "µs per unknown", "Processor µs per unknown", "Bytes per unknown"]
    print_table([*head, "Balance"], rows)


def steps() -> None:
    path = mesh_file("disk", 0.008)
    rows = [[str(count), f"{run('-c', TRANSIENT, path, count).megabytes:.0f}"] for count in (300, 3000)]
    print_table(["Steps", "Peak MB"], rows)


def startup() -> None:
    with tempfile.TemporaryDirectory() as folder:
        (case := Path(folder) / "small.toml").write_text(SMALL)
        commands = ("-m", "fem", "solve", case, "--no-output"), ("-c", "import skfem, gmsh, scipy.sparse.linalg")
        pairs = [[run(*command) for command in commands] for _ in range(25)]
    ours, bare = (median(list(runs), "seconds") for runs in zip(*pairs, strict=True))
    ratio = statistics.median(one.seconds / other.seconds for one, other in pairs)
    print_table(["Small 2D case", "Imports alone", "Ratio"], [[f"{ours:.2f} s", f"{bare:.2f} s", f"{ratio:.2f}"]])


def bandwidth() -> None:
    """The bytes that a product must move, against those of a threaded dot product of arrays far beyond the cache."""
    import numpy as np

    import fem
    from fem import threads
    from fem.api import as_job

    def fastest(work):
        times = []
        for _ in range(20):
            began = time.perf_counter()
            work()
            times.append(time.perf_counter() - began)
        return min(times)

    system = as_job(fem.Problem(fem.read_mesh(mesh_file("ball", 0.025)), fem.Poisson())).discretise().system
    x, (one, other) = np.ones(system.size), np.ones((2, 2**25))
    matrix, ends = system.residual.jacobian(x, 0.0), threads.cuts(len(one), len(one))
    with threads.serial_blas():
        # `@` would hold the interpreter's lock for so small a result, and stream on one core.
        streaming = fastest(lambda: threads.spread(lambda low, high: np.dot(one[low:high], other[low:high]), ends))
        multiplying = fastest(lambda: system.algebra.multiply(matrix, x))
    moved = matrix.data.nbytes + matrix.indices.nbytes + matrix.indptr.nbytes + 2 * x.nbytes
    reached, most = moved / multiplying / 1e9, 2 * one.nbytes / streaming / 1e9
    print_table(
        ["Product", "Streaming", "Share"], [[f"{reached:.1f} GB/s", f"{most:.1f} GB/s", f"{reached / most:.0%}"]]
    )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (size, steps, startup, bandwidth)}
    if not set(sys.argv[1:]) <= set(parts):
        sys.exit(__doc__)
    warm()
    for name, part in parts.items():  # In this order: children would inherit the peak memory of the last part.
        if name in (sys.argv[1:] or parts):
            part()
