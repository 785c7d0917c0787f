"""A solution in an interactive PyVista plotter, with a slider over its times or modes."""

from pathlib import Path
from typing import Any

import matplotlib
import pyvista

from fem.output.drawing import Drawing, caption
from fem.output.look import INK
from fem.output.scene import Scene

_FONT = str(Path(matplotlib.get_data_path(), "fonts", "ttf", "DejaVuSans.ttf"))
# VTK would take these for mathematics and for the columns of a table.
_LOOKALIKES = str.maketrans({"$": "\\$", "|": "∣"})


def window(drawing: Drawing, index: int, *, off_screen: bool) -> Any:
    solution = drawing.solution
    count = len(solution._states)
    scene = Scene(drawing.body, drawing.look_for(range(count)))
    plotter = pyvista.Plotter(off_screen=off_screen, window_size=[1100, 800], title="VeriFEM")
    plotter.set_background("white")

    def show(place: float) -> None:
        scene.draw(plotter, drawing.frame(round(place)))
        words = f"{solution.problem.title}\n{caption(solution, round(place))}".strip().translate(_LOOKALIKES)
        plotter.add_text(words, name="caption", font_size=11, color=INK, font_file=_FONT, render=False)

    show(index)
    colours = pyvista.DataSetMapper(scene.grid)
    colours.lookup_table = pyvista.LookupTable(scene.look.colormap, scalar_range=tuple(scene.look.limits))
    place = {"position_x": 0.88, "position_y": 0.2, "width": 0.06, "height": 0.6}
    words = {"color": INK, "fmt": "%.4g", "title_font_size": 15, "label_font_size": 14}
    plotter.add_scalar_bar(f"{drawing.label}\n", mapper=colours, vertical=True, **place, **words)
    plotter.add_axes(color=INK, viewport=(0, 0.08, 0.16, 0.24))
    if count > 1:
        ends = {"pointa": (0.2, 0.05), "pointb": (0.8, 0.05)}
        slider = plotter.add_slider_widget(show, (0, count - 1), value=index, color=INK, style="modern", **ends)
        slider.GetRepresentation().ShowSliderLabelOff()
    scene.aim(plotter)
    plotter.camera.zoom(0.75)
    if scene.flat:
        plotter.enable_image_style()
    return plotter
