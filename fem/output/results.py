"""The whole of a result folder: the streamed fields, then the numbers, the pictures and the report."""

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from fem import progress
from fem.discrete.base import Discretisation
from fem.errors import ConvergenceError, FemError, InputError
from fem.mesh.topology import Facets
from fem.output import plots, views
from fem.output.drawing import Drawing
from fem.output.figures import encoded
from fem.output.folder import ResultFolder
from fem.output.groups import groups_picture
from fem.output.page import Html, figure, section
from fem.output.recorder import NAMES, FolderRecorder
from fem.output.renderer import NoPicture, Renderer
from fem.output.report import mesh_section, problem_section, sides, solve_report
from fem.output.tables import json_text, quantities_csv
from fem.solution.job import Job
from fem.solution.solution import Solution
from fem.solvers.state import State

_NAMES = ("result.json", "report.html", "quantities.csv", "field.png", "history.png", "exact.png", "mesh.png", *NAMES)


class Results(FolderRecorder):
    """A recorder that ends by writing everything else."""

    def __init__(self, folder: ResultFolder, renderer: Renderer, *, resume: bool) -> None:
        super().__init__(folder, resume=resume)
        self.path = folder.path
        self.renderer = renderer

    def begin(self, job: Job, discrete: Discretisation) -> State | None:
        if discrete.mesh.dimension > 1:
            self.renderer.start()
        return super().begin(job, discrete)

    def complete(
        self, solution: Solution, extra: Mapping[str, Any] | None = None, sections: Sequence[object] = ()
    ) -> None:
        """`extra` goes into `result.json`, and `sections` from `fem.output.page` into the report."""
        progress.report("Writing")
        self.finish(solution)
        # From here on a failure loses a picture at most: the folder already opens as a solution.
        self._folder.keep = True
        self._folder.write("quantities.csv", quantities_csv(solution))
        progress.report("Drawing")
        pictures = _pictures(solution, self.renderer)
        for name, picture in pictures.items():
            self._folder.write(f"{name}.png", picture)
        self._folder.write("report.html", solve_report(solution, pictures, sections))
        self._folder.write("result.json", json_text({**solution.to_dict(), **(extra or {})}))


def _pictures(solution: Solution, renderer: Renderer) -> dict[str, bytes]:
    """Those that can be drawn. The solution's warnings say why any other is missing."""
    shown = plots.overview(solution, 4 if solution.times is not None and solution.mesh.dimension > 1 else 6)
    wanted: dict[str, Callable[[], bytes]] = {}
    if solution.times is not None and len(solution.times) > 1 and solution.quantities:
        wanted["history"] = lambda: encoded(plots.history(solution))
    wanted["mesh"] = lambda: groups_picture(solution.mesh, "", renderer, _conditions(solution))
    wanted["field"] = lambda: views.still(Drawing(solution), shown, renderer)
    if solution._exact is not None:
        wanted["exact"] = lambda: encoded(plots.profile(solution, plots.Line.across(solution), shown, True))
    pictures = {}
    for name, draw in wanted.items():
        try:
            pictures[name] = draw()
        except FemError as error:
            said = str(error) if isinstance(error, NoPicture) else f"{name}.png was not drawn: {error}"
            solution.warnings += [said] * (said not in solution.warnings)
    return pictures


def _conditions(solution: Solution) -> dict[str, Facets]:
    return {side.name: side.facets for side in sides(solution) if len(side.facets)}


def first_level_sections(solution: Solution) -> list[Html]:
    """For a study's report: the field on its first level, the problem as it was understood, and that level's mesh."""
    with Renderer() as renderer:
        pictures = _pictures(solution, renderer)
    field = section("The field", figure(pictures.get("field"), "The field u, on the first mesh of the study."))
    return [field, problem_section(solution), mesh_section(solution.mesh, pictures.get("mesh"))]


def report_alone(solution: Solution) -> str:
    with Renderer() as renderer:
        return solve_report(solution, _pictures(solution, renderer))


@contextmanager
def results(path: str | os.PathLike[str], *, resume: bool = False) -> Iterator[Results]:
    """Record a solve into a folder. A transient that is stopped keeps what it has; bad input leaves no trace."""
    with ResultFolder(path, _NAMES) as folder, Renderer() as renderer:
        recorder = Results(folder, renderer, resume=resume)
        try:
            yield recorder
        except InputError:
            folder.keep = recorder.resumed is not None
            raise
        except BaseException as error:
            recorder.rescue()
            if recorder.latest is not None:
                again = "" if isinstance(error, ConvergenceError) else " To go on, run it again with --resume."
                error.add_note(f"The run up to t = {recorder.latest.t:.6g} is in {folder.path}.{again}")
            raise
