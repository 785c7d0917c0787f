"""What a distributed solve does not do."""

from fem.errors import InputError
from fem.mesh.mesh import Mesh, find_name
from fem.model.case import Case
from fem.parallel.launch import refusal
from fem.solution.job import Job


def check_settings(case: Case) -> None:
    """Refuse what can be seen before the mesh is built."""
    if case.solver.method == "fv":
        raise refusal("the finite-volume method", "[solver] method")
    if case.modes is not None:
        raise refusal("solving for modes", "[modes]")
    if case.solver.linear in ("direct", "gauss-seidel", "sor"):
        raise refusal(f'the linear solver "{case.solver.linear}"', "[solver] linear")
    if case.time is not None and case.time.scheme in ("explicit", "ssp", "leapfrog"):
        raise refusal(f'the scheme "{case.time.scheme}"', "[time] scheme")


def check_problem(job: Job, refine: int) -> None:
    problem = job.problem
    for name, quantity in problem.quantities.items():
        if quantity.tolerance is not None:
            raise refusal("solving to a tolerance", f"[quantity.{name}] tolerance")
    for name, condition in problem.boundaries.items():
        if condition.kind == "periodic":
            raise refusal("a periodic boundary", f"[boundary.{name}]")
    holders = (problem.equation, *problem.regions.values())
    if problem.equation.kind == "wave" and any(getattr(item, "velocity", None) is not None for item in holders):
        raise refusal("a wave in a moving medium", "[equation] velocity")
    selected = [name for name, condition in problem.boundaries.items() if condition.where is not None]
    used = [*problem.boundaries, *(item.boundary for item in problem.quantities.values() if item.boundary)]
    for name in used if refine else ():
        if _is_node_set(problem.mesh, name, selected):
            raise refusal(f'refining the node set "{name}"', "--refine")


def _is_node_set(mesh: Mesh, name: str, selected: list[str]) -> bool:
    try:
        find_name(name, dict.fromkeys([*mesh.boundary_names, *selected]), "boundary")
    except InputError:
        return True
    return False
