"""Write a unit ball or disk as a binary Gmsh 4.1 file, which every program compared can read.

Usage: make_mesh.py ball|disk SIZE FILE
"""

import sys

import gmsh

shape, size, path = sys.argv[1:]
dimension = {"disk": 2, "ball": 3}[shape]
gmsh.initialize()
gmsh.option.setNumber("General.Terminal", 0)
body = gmsh.model.occ.addSphere(0, 0, 0, 1) if shape == "ball" else gmsh.model.occ.addDisk(0, 0, 0, 1, 1)
gmsh.model.occ.synchronize()
gmsh.model.addPhysicalGroup(dimension - 1, [tag for _, tag in gmsh.model.getEntities(dimension - 1)], 1, "outer")
gmsh.model.addPhysicalGroup(dimension, [body], 2, "body")
options = {"MeshSizeMin": float(size), "MeshSizeMax": float(size), "Algorithm3D": 10, "Binary": 1}
for name, value in options.items():
    gmsh.option.setNumber(f"Mesh.{name}", value)
gmsh.model.mesh.generate(dimension)
gmsh.write(path)
