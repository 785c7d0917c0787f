"""The weak forms. Every term of every equation is one of these, over cells or over facets."""

from typing import Any

from skfem import BilinearForm, LinearForm
from skfem.helpers import dot, grad, mul


def _diffusion(u: Any, v: Any, w: Any) -> Any:
    """∫ k ∇u·∇v, with k a scalar or a matrix"""
    if w.coefficient.ndim == 2:
        return w.coefficient * dot(grad(u), grad(v))
    return dot(mul(w.coefficient, grad(u)), grad(v))


def _advection(u: Any, v: Any, w: Any) -> Any:
    """∫ (b·∇u) v"""
    return dot(w.coefficient, grad(u)) * v


def _transport(u: Any, v: Any, w: Any) -> Any:
    """∫ u b·∇v"""
    return u * dot(w.coefficient, grad(v))


def _mass(u: Any, v: Any, w: Any) -> Any:
    """∫ c u v"""
    return w.coefficient * u * v


def _source(v: Any, w: Any) -> Any:
    """∫ f v"""
    return w.coefficient * v


def _flux(v: Any, w: Any) -> Any:
    """∫ g·∇v"""
    return dot(w.coefficient, grad(v))


FORMS = {
    "diffusion": BilinearForm(_diffusion),
    "advection": BilinearForm(_advection),
    "transport": BilinearForm(_transport),
    "mass": BilinearForm(_mass),
    "source": LinearForm(_source),
    "flux": LinearForm(_flux),
}
DERIVATIVES = {"diffusion": 2, "advection": 1, "transport": 1, "mass": 0}
"""How many gradients each bilinear form takes."""
