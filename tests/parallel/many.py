"""Solves a list of cases in one launch, and stores each one's document or error as every rank saw it."""

import json
import sys
from pathlib import Path

from fem.errors import FemError
from fem.parallel import launch

launch.prepare()

from mpi4py.MPI import COMM_WORLD  # noqa: E402

from fem.parallel.solve import solve_distributed  # noqa: E402

results = {}
for name, (case, overrides, refine) in json.loads(sys.argv[1]).items():
    try:
        outcome = solve_distributed(Path(case), overrides, refine=refine, options="", out=Path(name), write=True)
        results[name] = outcome.document
    except FemError as error:
        results[name] = {"error": f"{type(error).__name__}: {error}"}
Path(f"rank{COMM_WORLD.rank}.json").write_text(json.dumps(results))
