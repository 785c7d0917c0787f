"""Solves across MPI ranks, on PETSc. Only `launch` can be imported without the `mpi` extra."""
