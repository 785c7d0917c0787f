"""Work that takes several solves: verification, convergence and error estimates."""
