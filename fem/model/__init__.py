"""Immutable descriptions of equations, conditions and problems. Knows no discretisation."""
