"""Points, cells, named regions and boundaries; shapes, readers, refinement and point location."""

from fem.startup import load_scipy

load_scipy()
