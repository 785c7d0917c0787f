"""A field on straight cells, put into a PyVista plotter. This knows arrays only, so that another process can draw."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pyvista

from fem.arrays import Floats
from fem.output.archive import Arrays
from fem.output.look import EYE, INK, Look, Plane

_LIGHT = {"ambient": 0.55, "diffuse": 0.52, "specular": 0.05}
_SWEEP = 270


@dataclass(frozen=True, eq=False)
class Scene:
    """`body` has `points`, `cells`, the mesh's `edges` as segments, and the cells' `vtk_type` and `dimension`."""

    body: Arrays
    look: Look
    stretch: float = 1.0
    """By how much the points' y has been stretched, and so the flux must be."""

    @property
    def solid(self) -> bool:
        return bool(self.body["dimension"] == 3)

    @property
    def flat(self) -> bool:
        return not (self.solid or self.look.warp or self.look.revolve)

    @cached_property
    def grid(self) -> Any:
        cells = {int(self.body["vtk_type"]): self.body["cells"].astype(np.int64)}
        return pyvista.UnstructuredGrid(cells, self.body["points"])

    @cached_property
    def _skin(self) -> Any:
        return self.grid.extract_surface(algorithm="geometry")

    def draw(self, plotter: Any, frame: Arrays) -> None:
        """Show `u` on the "points" or "cells", and its `flux`, in place of the frame before."""
        look, grid, skin = self.look, self.grid, self._skin.copy(deep=False)
        if "cell_values" in frame:
            grid.cell_data["u"] = frame["cell_values"]
            skin.cell_data["u"] = frame["cell_values"][skin["vtkOriginalCellIds"]]
        else:
            grid.point_data["u"] = frame["values"]
            skin.point_data["u"] = frame["values"][skin["vtkOriginalPointIds"]]
        smooth = grid.copy(deep=False)
        smooth.cell_data.clear()
        smooth.point_data["u"] = frame["values"]
        if "flux" in frame:
            smooth.point_data["flux"] = frame["flux"] * [1, self.stretch, 1]
        for name in [name for name in plotter.actors if name.startswith("field ")]:
            plotter.remove_actor(name, render=False)
        (self._draw_solid if self.solid else self._draw_sheet)(plotter, skin, smooth)
        paths = [self._arrows(smooth)] if look.arrows else []
        paths += [self._streamlines(smooth)] if look.streamlines else []
        for index, path in enumerate(paths):
            if self.solid:
                tubes = path.tube(radius=grid.length / 650, n_sides=8) if path.n_lines else path
                self._colour(plotter, f"paths {index}", tubes)
            elif path.n_points:
                colour = INK if look.colormap == "RdBu_r" else "white"
                self._plain(plotter, f"paths {index}", self._placed(path), color=colour, line_width=1.6)

    def _draw_solid(self, plotter: Any, skin: Any, smooth: Any) -> None:
        look = self.look
        outline = creases(skin)
        if look.slices or look.isosurfaces or look.arrows or look.streamlines:
            self._plain(plotter, "ghost", skin, color="#9aa7b5", opacity=0.1, lighting=True)
            self._plain(plotter, "outline", outline, color="#566372", line_width=1.2)
            parts = [_section(self.grid, plane) for plane in look.slices]
            parts += [smooth.contour(list(look.isosurfaces), scalars="u")] if look.isosurfaces else []
            for index, part in enumerate(parts):
                self._colour(plotter, f"part {index}", _cut(part, look.clip), rounded=index >= len(look.slices))
        else:
            self._colour(plotter, "skin", _cut(skin, look.clip))
            self._plain(plotter, "outline", _cut(outline, look.clip), color=INK, line_width=1.2)
            for index, plane in enumerate(look.clip):
                face = _section(self.grid, plane)
                for other in (other for other in look.clip if other != plane):
                    face = _halves(face, other)[1]
                self._colour(plotter, f"face {index}", face, rounded=False)
                self._plain(plotter, f"rim {index}", _rim(face), color=INK, line_width=1.2)
        if look.edges:
            self._plain(plotter, "edges", _cut(self._edges(smooth), look.clip), color=INK, opacity=0.45)

    def _draw_sheet(self, plotter: Any, skin: Any, smooth: Any) -> None:
        look = self.look
        sheet = smooth.extract_surface(algorithm="geometry")
        if look.warp:
            skin.point_data["height"] = sheet["u"]
        rim = _rim(sheet)
        lines = {"outline": (rim, 1.0)}
        if look.edges:
            lines["edges"] = self._edges(smooth), 0.45
        if look.isosurfaces:
            lines["contours"] = sheet.contour(list(look.isosurfaces), scalars="u"), 0.7
        self._colour(plotter, "sheet", self._placed(skin))
        for name, (line, opacity) in lines.items():
            self._plain(plotter, name, self._placed(line), color=INK, line_width=1.2, opacity=opacity)
        if look.revolve:
            swept = self._placed(rim).extrude_rotate(resolution=96, angle=_SWEEP, capping=False).triangulate()
            self._colour(plotter, "swept", swept)
            self._colour(plotter, "far end", self._placed(skin).rotate_z(_SWEEP))
            self._plain(plotter, "creases", creases(swept.clean()) + _rim(swept.clean()), color=INK, line_width=1.2)

    def _placed(self, part: Any) -> Any:
        """Part of a plane mesh, lifted by the field or stood up round the z axis."""
        if self.flat or not part.n_points:
            return part
        placed = part.copy()
        if self.look.revolve:
            placed.points = part.points[:, [0, 2, 1]]
        else:
            height = part.point_data["height" if "height" in part.point_data else "u"]
            placed.points[:, 2] = self.look.warp * (height - np.mean(self.look.limits))
        return placed

    def _edges(self, smooth: Any) -> Any:
        edges = pyvista.PolyData(smooth.points, lines=pyvista.CellArray.from_regular_cells(self.body["edges"]))
        edges.point_data["u"] = smooth["u"]
        return edges

    def _seeds(self, count: int) -> Floats:
        """About `count` points in the body, evenly spread and the same for every frame."""
        size = int(self.body["dimension"])
        low, high = np.reshape(self.grid.bounds, (3, 2)).T
        spacing = self._spacing(count)
        counts = np.clip(np.rint((high - low)[:size] / spacing), 1, 2e5 ** (1 / size)).astype(int)
        axes = [low[at] + (high - low)[at] * (np.arange(n) + 0.5) / n for at, n in enumerate(counts)]
        return np.stack(np.meshgrid(*axes, *[[0.0]] * (3 - size)), axis=-1).reshape(-1, 3)

    def _spacing(self, count: int) -> float:
        return float((self._measure / count) ** (1 / int(self.body["dimension"])))

    @cached_property
    def _measure(self) -> float:
        return abs(float(self.grid.volume if self.solid else self._skin.area))

    def _probes(self, smooth: Any, count: int) -> Any:
        probes = pyvista.PolyData(self._seeds(count)).sample(smooth)
        return probes.extract_points(probes["vtkValidPointMask"] > 0, adjacent_cells=False)

    def _arrows(self, smooth: Any) -> Any:
        count = 200 if self.solid else 450
        probes = self._probes(smooth, count)
        if not probes.n_points:
            return probes
        share = np.linalg.norm(probes["flux"], axis=1) / self.look.strongest
        probes["length"] = self._spacing(count) * (1.2 if self.solid else 0.95) * np.sqrt(np.minimum(share, 1))
        arrow = pyvista.Arrow(start=(-0.5, 0, 0), tip_length=0.35, tip_radius=0.13, shaft_radius=0.04)
        return probes.glyph(orient="flux", scale="length", geom=arrow)

    def _streamlines(self, smooth: Any) -> Any:
        probes = self._probes(smooth, 130 if self.solid else 45)
        if not probes.n_points:
            return probes
        smooth = smooth.copy(deep=False)
        smooth.point_data["flux"] = smooth["flux"] / self.look.strongest
        return smooth.streamlines_from_source(
            pyvista.PolyData(probes.points),
            vectors="flux",
            max_length=3 * smooth.length,
            initial_step_length=0.1,
            max_step_length=0.25,
            max_steps=5000,
            terminal_speed=1e-7,
            compute_vorticity=False,
            interpolator_type="cell",
        )

    def _colour(self, plotter: Any, name: str, part: Any, *, rounded: bool = True) -> None:
        if not part.n_points or "u" not in part.array_names:
            return
        shading = (
            {"lighting": False} if self.flat else {**_LIGHT, "smooth_shading": rounded, "split_sharp_edges": rounded}
        )
        actor = plotter.add_mesh(
            part,
            name=f"field {name}",
            scalars="u",
            cmap=self.look.colormap,
            clim=tuple(self.look.limits),
            show_scalar_bar=False,
            reset_camera=False,
            render=False,
            **shading,
        )
        behind_lines(actor)

    def _plain(self, plotter: Any, name: str, part: Any, **style: Any) -> None:
        if not part.n_points:
            return
        style = {"lighting": False, **style}
        actor = plotter.add_mesh(part, name=f"field {name}", reset_camera=False, render=False, **style)
        if self.flat:
            actor.position = (0, 0, 1e-3 * self.grid.length)

    def aim(self, plotter: Any) -> None:
        """Point the camera so that every frame fits."""
        points = np.asarray(self._skin.points)
        if self.look.revolve:
            r, z = _rim(self._skin).points.T[:2]
            turns = np.linspace(0, 2 * np.pi, 48)[:, None]
            points = np.stack(np.broadcast_arrays(r * np.cos(turns), r * np.sin(turns), z), axis=-1).reshape(-1, 3)
        elif self.look.warp:
            height = np.array([0, 0, self.look.warp * np.ptp(self.look.limits) / 2])
            points = np.concatenate([points + height, points - height])
        aim(plotter, points, (0, 0, 1) if self.flat else EYE)
        if self.solid and self.look.arrows:
            plotter.camera.parallel_scale *= 1.1


def aim(plotter: Any, points: Floats, eye: Sequence[float]) -> None:
    """Look at points from one direction, without perspective, and fill the window with them."""
    towards = np.array(eye) / np.linalg.norm(eye)
    upright = np.array([0, 0, 1] if towards[:2].any() else [0, 1, 0])
    across = np.cross(upright, towards) / np.linalg.norm(np.cross(upright, towards))
    frame = np.array([across, np.cross(towards, across), towards])
    seen = frame @ points.T
    low, high = seen.min(axis=1), seen.max(axis=1)
    middle, (width, height, _), window = (low + high) / 2 @ frame, high - low, plotter.window_size
    plotter.enable_parallel_projection()
    plotter.camera_position = [middle + 3 * np.linalg.norm(high - low) * towards, middle, upright]
    plotter.camera.parallel_scale = 0.51 * max(height, width * window[1] / window[0])
    plotter.reset_camera_clipping_range()


def behind_lines(actor: Any) -> None:
    """Let lines that lie in a surface show on it."""
    actor.mapper.SetResolveCoincidentTopologyToPolygonOffset()
    actor.mapper.SetRelativeCoincidentTopologyPolygonOffsetParameters(2, 2)


def _origin(plane: Plane) -> Floats:
    return np.asarray(np.eye(3)[plane[0]] * plane[1])


def _section(grid: Any, plane: Plane) -> Any:
    return grid.slice(normal="xyz"[plane[0]], origin=_origin(plane))


def _halves(part: Any, plane: Plane) -> tuple[Any, Any]:
    """What lies behind a plane as the camera sees it, and what lies before."""
    if not part.n_points:
        return part, part
    normal = np.eye(3)[plane[0]] * np.sign(EYE[plane[0]])
    behind, before = (part.clip(normal=normal, origin=_origin(plane), invert=side) for side in (True, False))
    return behind, before


def _cut(part: Any, clip: Sequence[Plane]) -> Any:
    kept = []
    for plane in clip:
        behind, part = _halves(part, plane)
        kept += [behind] * bool(behind.n_points)
    return pyvista.merge(kept, merge_points=False) if kept else pyvista.PolyData() if clip else part


def _rim(surface: Any) -> Any:
    return surface.extract_feature_edges(feature_edges=False, manifold_edges=False, non_manifold_edges=False)


def creases(surface: Any) -> Any:
    return surface.extract_feature_edges(40, boundary_edges=False, manifold_edges=False, non_manifold_edges=False)
