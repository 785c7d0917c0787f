"""Points, cells, named regions and boundaries; shapes, readers, refinement and point location."""
