"""A solution as a PyVista grid, or in the file that its name asks for."""

import os
from pathlib import Path
from typing import Any

from fem.errors import InputError, blame, listing
from fem.output.folder import Content, ResultFolder, write_whole
from fem.output.grid import field_grid
from fem.output.series import PvdSeries, Vtu, XdmfSeries
from fem.output.tables import json_text, quantities_csv
from fem.solution.solution import Solution

_FILES = (".xdmf", ".xmf", ".pvd", ".vtu", ".csv", ".json", ".png", ".gif", ".html")


def to_pyvista(solution: Solution, t: float | None, mode: int | None) -> Any:
    grid = field_grid(solution._discrete)
    result = grid.to_pyvista()
    (result.point_data if grid.location == "point" else result.cell_data)["u"] = solution.values(t, mode=mode)
    result.set_active_scalars("u")
    return result


def save(solution: Solution, path: str | os.PathLike[str], t: float | None, mode: int | None) -> None:
    """See `Solution.save`."""
    path, as_folder = Path(path).expanduser(), os.fspath(path).endswith(("/", os.sep))
    suffix = "" if as_folder or path.is_dir() else path.suffix.lower()
    with blame(file=path):
        if suffix and suffix not in _FILES:
            raise InputError(
                f'a solution cannot be saved as "{suffix}". The formats are: {listing(_FILES)}. A name with no suffix,'
                " or that ends in a slash, gives a whole result folder."
            )
        if (t is not None or mode is not None) and suffix not in (".vtu", ".png"):
            raise InputError("only .vtu and .png files hold a single time or mode.")
        if not suffix:
            _save_folder(solution, path)
        elif suffix in (".xdmf", ".xmf", ".pvd"):
            _save_series(solution, path)
        elif suffix in (".png", ".gif"):
            solution.plot(t, mode=mode, screenshot=path)
        elif suffix == ".vtu":
            write_whole(path, Vtu(field_grid(solution._discrete)).content({"u": solution.values(t, mode=mode)}))
        elif suffix == ".html":
            from fem.output.results import report_alone

            write_whole(path, report_alone(solution))
        else:
            write_whole(path, quantities_csv(solution) if suffix == ".csv" else json_text(solution.to_dict()))


def _save_folder(solution: Solution, path: Path) -> None:
    from fem.output.results import results

    with results(path) as recorder:
        recorder.begin(solution._job, solution._discrete)
        for state in solution._states:
            recorder.add(state)
        recorder.complete(solution)


def _save_series(solution: Solution, path: Path) -> None:
    """The user names only the index, so the files that it refers to go into a guarded folder beside it."""
    kind = PvdSeries if path.suffix.lower() == ".pvd" else XdmfSeries
    parts = f"{path.stem}_{kind.suffix[1:]}".replace(":", "_")
    with ResultFolder(path.with_name(parts), ()) as folder:

        def write(name: str, content: Content) -> None:
            inside, _, rest = name.rpartition("/")
            if inside:
                folder.write(rest, content)
            else:
                write_whole(path, content)

        series = kind(field_grid(solution._discrete), write, path.stem, parts)
        if isinstance(series, XdmfSeries):
            series.single = solution.times is None and solution.eigenvalues is None
        for index, state in enumerate(solution._states):
            series.add(index if solution.times is None else state.t, {"u": solution._discrete.field(state).values})
        series.flush()
