"""Vector calculus on meshes, for solutions and for expressions."""
