"""A solution and the options of a view, turned into the arrays that a scene is drawn from."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict, replace
from functools import cached_property
from typing import Any

import numpy as np

from fem.errors import InputError
from fem.mesh.describe import curved_bounds
from fem.mesh.export import VTK_TYPES
from fem.mesh.mesh import Mesh
from fem.output.archive import Arrays, Header
from fem.output.grid import Lattice, in_space
from fem.output.look import Look, checked_colormap, checked_limits, colour_range, planes
from fem.solution.solution import Solution

_MOST_PIECES = {1: 4000, 2: 150_000, 3: 250_000}


def axis_names(mesh: Mesh) -> str:
    return ("xyz" if mesh.coordinates == "cartesian" else "rz")[: mesh.dimension]


def size_text(mesh: Mesh) -> str:
    spans = zip(axis_names(mesh), *curved_bounds(mesh), strict=False)
    digits = int(np.clip(np.log10(np.abs(mesh.bounds).max() / mesh.extent), 0, 10)) + 3
    return ",   ".join(
        f"{name} from {_tidy(a, mesh):.{digits}g} to {_tidy(b, mesh):.{digits}g}" for name, a, b in spans
    )


def _tidy(coordinate: float, mesh: Mesh) -> float:
    return coordinate if abs(coordinate) > 1e-9 * mesh.extent else 0.0


def lattice_for(mesh: Mesh, degree: int) -> Lattice:
    """As fine as shows the curves of the cells and of the field, and as the size of the mesh allows."""
    if degree == 1 and mesh.curvature is None and mesh.reference.simplex:
        return Lattice(mesh, 1)
    affordable = int((_MOST_PIECES[mesh.dimension] / len(mesh.cells)) ** (1 / mesh.dimension))
    return Lattice(mesh, max(1, min(affordable, 3 if mesh.dimension == 3 else 4)))


def spread(count: int, most: int) -> list[int]:
    """At most so many of `count` places, evenly spread, with the last among them."""
    return sorted({round(place) for place in np.linspace(count - 1, 0, min(count, most))})


def caption(solution: Solution, index: int) -> str:
    if solution.eigenvalues is None:
        return "" if solution.times is None else f"t = {solution.times[index]:.6g}"
    if solution.frequencies is not None:
        return f"mode {index}, frequency {solution.frequencies[index]:.5g}"
    return f"mode {index}, eigenvalue {solution.eigenvalues.value[index]:.5g}"


def moment(solution: Solution, index: int) -> dict[str, Any]:
    """The arguments that pick one of a solution's states."""
    if solution.eigenvalues is not None:
        return {"mode": index}
    return {} if solution.times is None else {"t": float(solution.times[index])}


class Drawing:
    """See `Solution.plot` for the options. The colours cover all times, whichever are shown."""

    def __init__(
        self,
        solution: Solution,
        *,
        edges: bool = False,
        clip: bool | str | Sequence[str] | None = None,
        slices: bool | str | Sequence[str] = False,
        isosurfaces: int | Sequence[float] = 0,
        arrows: bool = False,
        streamlines: bool = False,
        warp: bool | float = False,
        revolve: bool = False,
        limits: Sequence[float] | None = None,
        colormap: str | None = None,
    ) -> None:
        self.solution, mesh = solution, solution.mesh
        needs = {
            "clip": (clip, mesh.dimension == 3, "a solid"),
            "slices": (slices, mesh.dimension == 3, "a solid"),
            "warp": (warp, mesh.dimension == 2 and not revolve, "a plane mesh that is not revolved"),
            "revolve": (revolve, mesh.dimension == 2 and mesh.coordinates == "axisymmetric", "an (r, z) mesh"),
            "arrows": (arrows, mesh.dimension > 1, "two or three dimensions"),
            "streamlines": (streamlines, mesh.dimension > 1, "two or three dimensions"),
        }
        for key, (asked, possible, what) in needs.items():
            if asked and not possible:
                raise InputError(f"this needs {what}, but the mesh is {mesh.dimension}D {mesh.coordinates}.", key=key)
        self._by_cell = solution._discrete.location == "cell"
        self.lattice = lattice_for(mesh, solution.degree)
        low, high = self._range()
        oscillates = solution.eigenvalues is not None or solution.problem.equation.kind == "wave"
        natural, signed = colour_range(low, high, oscillates=oscillates)
        limits = natural if limits is None else checked_limits(limits)
        if isinstance(isosurfaces, int):
            count = 6 if isosurfaces is True else isosurfaces
            if not 0 <= count <= 100:
                raise InputError(f"give a count from 0 to 100, not {count}.", key="isosurfaces")
            isosurfaces = np.linspace(max(low, limits[0]), min(high, limits[1]), count + 2)[1:-1].tolist()
        if clip is None:
            clip = mesh.dimension == 3 and not (slices or len(isosurfaces) or arrows or streamlines)
        self.look = Look(
            limits=limits,
            colormap=("RdBu_r" if signed else "plasma") if colormap is None else checked_colormap(colormap),
            edges=edges,
            clip=planes("x,y" if clip is True else clip, mesh.bounds, "clip") if clip else (),
            slices=planes("x,y,z" if slices is True else slices, mesh.bounds, "slices") if slices else (),
            isosurfaces=[float(value) for value in isosurfaces],
            arrows=arrows,
            streamlines=streamlines,
            warp=0.35 * mesh.extent / (limits[1] - limits[0]) if warp is True else float(warp),
            revolve=revolve,
        )

    def _range(self) -> tuple[float, float]:
        solution = self.solution
        if solution.eigenvalues is not None:
            return -1.0, 1.0
        fields = (solution._discrete.field(state).values for state in solution._states)
        ranges = np.array([(values.min(), values.max()) for values in fields])
        return float(ranges[:, 0].min()), float(ranges[:, 1].max())

    @cached_property
    def body(self) -> Arrays:
        mesh, lattice = self.solution.mesh, self.lattice
        body = {"points": lattice.points, "cells": lattice.cells, "dimension": mesh.dimension}
        return body | {"vtk_type": VTK_TYPES[mesh.cell_type]} | ({"edges": lattice.edges()} if self.look.edges else {})

    def frame(self, index: int) -> Arrays:
        """`values` at the points, `cell_values` if the field has those, and the `flux` if it is shown."""
        solution = self.solution
        field = solution._discrete.field(solution._states[index])
        scale = 1.0 if solution.eigenvalues is None else 1 / np.abs(field.values).max()
        if self._by_cell:
            # Contours and heights need values at points: the mean of the cells that meet there.
            nodes = self.lattice.nodes
            sums = np.bincount(nodes.ravel(), np.repeat(scale * field.values, nodes.shape[1]))
            pieces = len(self.body["cells"]) // len(nodes)
            frame = {
                "values": sums / np.bincount(nodes.ravel()),
                "cell_values": np.repeat(scale * field.values, pieces),
            }
        else:
            frame = {"values": scale * self.lattice.sample(field.on)}
        if self.look.arrows or self.look.streamlines:
            frame["flux"] = scale * in_space(self.lattice.sample(solution.flux_field(**moment(solution, index))._on))
        return frame

    def frames(self, indices: Sequence[int]) -> Iterator[Arrays]:
        return map(self.frame, indices)

    def look_for(self, indices: Sequence[int]) -> Look:
        """With arrows of one scale for these frames. The peak at a corner would dwarf all others."""
        if not (self.look.arrows or self.look.streamlines):
            return self.look
        fluxes = (self.frame(indices[at])["flux"] for at in spread(len(indices), 5))
        strongest = max(float(np.percentile(np.linalg.norm(flux, axis=1), 95)) for flux in fluxes)
        return replace(self.look, strongest=strongest or 1.0)

    @property
    def label(self) -> str:
        return "u" if self.solution.eigenvalues is None else "u / max"

    def header(self, indices: Sequence[int], file_type: str = "png") -> Header:
        solution = self.solution
        return {
            "look": asdict(self.look_for(indices)),
            "title": solution.problem.title,
            "captions": [caption(solution, index) for index in indices],
            "label": self.label,
            "axes": axis_names(solution.mesh),
            "size": size_text(solution.mesh),
            "file_type": file_type,
        }
