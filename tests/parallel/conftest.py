import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
ENVIRONMENT = {
    "PYTHONPATH": str(ROOT),
    "OMP_NUM_THREADS": "1",
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    "OMPI_MCA_mpi_yield_when_idle": "1",
    "OMPI_MCA_hwloc_base_binding_policy": "none",
    "OMPI_MCA_odls_base_sigkill_timeout": "0",
}


@pytest.fixture(scope="session")
def launch(tmp_path_factory):
    """Runs Python on some ranks, or for None without a launcher. A hang fails the test."""
    if not os.environ.get("VERIFEM_TEST_MPI"):
        pytest.skip('needs MPI and PETSc: run "make test-mpi"')

    def run(ranks, *arguments, cwd=None, timeout=45):
        command = [*(["mpiexec", "-n", ranks] if ranks else []), sys.executable, *arguments]
        with subprocess.Popen(
            list(map(str, command)),
            cwd=cwd or tmp_path_factory.mktemp("run"),
            env=os.environ | ENVIRONMENT,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
        ) as child:
            try:
                output, errors = child.communicate(timeout=timeout)
            except subprocess.TimeoutExpired:
                child.send_signal(signal.SIGTERM)  # mpiexec then ends its ranks.
                pytest.fail(f"no end after {timeout} s:\n{child.communicate()[1]}")
        return subprocess.CompletedProcess(command, child.returncode, output, errors)

    return run
