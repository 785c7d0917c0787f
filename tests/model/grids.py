"""A mesh that is simple enough to count on by hand."""

import numpy as np

from fem.mesh.mesh import Mesh
from fem.mesh.topology import Facets


def square(coordinates="cartesian", warp=0.0):
    """The unit square in 4 by 4 quadrilaterals, with the interior line x = 0.5 as `middle`."""
    y, x = np.divmod(np.arange(25), 5)
    points = np.column_stack([x, y + warp * x * y * (4 - y)]) / 4
    first = np.flatnonzero((x < 4) & (y < 4))
    plain = Mesh(points, first[:, None] + np.array([0, 1, 6, 5]), "quad")
    sides = Facets(*np.divmod(np.arange(64), 4))
    corners = plain.facet_corners(sides)
    lines = {"left": x == 0, "right": x == 4, "bottom": y == 0, "top": y == 4, "middle": x == 2}
    return Mesh(
        points,
        plain.cells,
        "quad",
        boundaries={name: sides[on[corners].all(axis=1)] for name, on in lines.items()},
        regions={"Lower": np.arange(8)},
        node_sets={"pins": np.array([0, 1, 12])},
        coordinates=coordinates,
    )
