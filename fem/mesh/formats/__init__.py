"""Readers and writers of mesh files. Each reader turns a path into a `RawMesh`."""
