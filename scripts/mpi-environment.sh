#!/bin/sh
# Builds a virtual environment with PETSc and all that VeriFEM needs, unless it is there already.
# VeriFEM itself is not installed in it, so one environment serves every checkout: "python -m fem" runs the one at hand.
#   --path     prints where it is
#   --exists   succeeds if PETSc is built there and mpiexec is at hand
set -eu
environment=${VERIFEM_MPI_ENV:-${XDG_CACHE_HOME:-$HOME/.cache}/verifem/mpi-env}
python=$environment/bin/python
project=$(dirname "$0")/../pyproject.toml

has() {
    [ -x "$python" ] && "$python" -c 'import sys, importlib.util as u; sys.exit(not u.find_spec(sys.argv[1]))' "$1"
}
built() { has petsc4py && has mpi4py && command -v mpiexec >/dev/null; }
install() { "$python" -m pip install --quiet --disable-pip-version-check "$@"; }

case "${1:-}" in
    --path) echo "$environment"; exit 0 ;;
    --exists) built; exit ;;
    "") ;;
    *) echo "Usage: $0 [--path | --exists]" >&2; exit 2 ;;
esac

system_packages() {
    missing=""
    for package in build-essential libopenmpi-dev openmpi-bin libblas-dev liblapack-dev; do
        dpkg-query -W -f '${Status}' "$package" 2>/dev/null | grep -q "ok installed" || missing="$missing $package"
    done
    [ -n "$missing" ] || return 0
    if [ "$(id -u)" = 0 ] && command -v apt-get >/dev/null; then
        apt-get update -qq
        # shellcheck disable=SC2086
        DEBIAN_FRONTEND=noninteractive apt-get install -y -qq $missing
    elif ! command -v mpicc >/dev/null || ! command -v mpiexec >/dev/null; then
        echo "PETSc needs a compiler, MPI, BLAS and LAPACK. On Debian or Ubuntu: sudo apt-get install$missing" >&2
        exit 1
    else
        echo "Building with the MPI at hand. If that fails, on Debian or Ubuntu: sudo apt-get install$missing" >&2
    fi
}

sh "$(dirname "$0")/system-libraries.sh"
if ! built; then
    system_packages
    echo "Building PETSc in $environment. This takes about 20 minutes, once." >&2
    [ -x "$python" ] || "${PYTHON:-python3}" -m venv "$environment"
    # PETSc's build calls patchelf from the environment, and runs MPI programs.
    export PATH="$environment/bin:$PATH" OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1
    export PETSC_CONFIGURE_OPTIONS="${PETSC_CONFIGURE_OPTIONS:---with-fc=0 --with-debugging=0}"
    install numpy cython setuptools wheel mpi4py patchelf
    install --no-build-isolation petsc
    install --no-build-isolation petsc4py
fi

wanted=$("$python" -c '
import sys, tomllib
with open(sys.argv[1], "rb") as file:
    project = tomllib.load(file)["project"]
extras = project["optional-dependencies"]
print(*project["dependencies"], *extras["mpi"], *(item for item in extras["dev"] if item.startswith("pytest")), sep="\n")
' "$project")
if [ "$wanted" != "$(cat "$environment/requirements.txt" 2>/dev/null)" ]; then
    echo "$wanted" >"$environment/requirements.new"
    install --requirement "$environment/requirements.new"
    mv "$environment/requirements.new" "$environment/requirements.txt"
fi
