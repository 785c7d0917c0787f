"""The jobs as VeriFEM's users would state them: a case file for `fem solve`, with the default solvers."""

import json

from jobs import JOBS, MESHES
from measure import Run, run

COLD = 'boundary.outer = { kind = "dirichlet", value = 0 }'


def statement(name: str) -> list[str]:
    job = JOBS[name]
    if job.kind == "quench":
        mesh, rest = (
            'shape = "disk", radius = 1, size = 0.2',
            "initial.value = 1\ntime = { end = 0.1, tolerance = 1e-3 }",
        )
        return [f"mesh = {{ {mesh} }}", 'equation.kind = "heat"', COLD, rest, "solver.degree = 3"]
    if job.kind == "sunlit":
        sun = 'boundary.outer = { kind = "robin", transfer = 1, flux_in = "max(cos(theta), 0)" }'
        return [
            'mesh = { shape = "sphere", radius = 1, size = 0.4 }',
            'equation.kind = "laplace"',
            sun,
            "solver.degree = 3",
        ]
    scheme = "newmark" if job.kind == "wave" else "crank-nicolson"
    time = f'time = {{ end = {job.steps * job.step}, step = {job.step}, scheme = "{scheme}" }}' if job.steps else ""
    equation = f'equation = {{ kind = "{job.kind}", source = 1 }}'
    return [f'mesh.file = "{job.path.name}"', equation, COLD, time, f"solver.degree = {job.degree}"]


def run_verifem(name: str) -> Run:
    """The output is the value at the job's point."""
    MESHES.mkdir(exist_ok=True)
    case = MESHES / f"{name}.toml"
    case.write_text("\n".join([*statement(name), f'quantity.u = {{ kind = "point", at = {list(JOBS[name].point)} }}']))
    done = run("-m", "fem", "solve", case, "--json", "--no-output")
    value = json.loads(done.output)["quantities"]["u"]["value"]
    return Run(done.seconds, done.cpu_seconds, done.megabytes, str(value[-1] if isinstance(value, list) else value))
