"""Classical problems as (solution, parameters, point, t, value), in the syntax of a case file's [exact] table.

Each value comes from the problem's own closed form or series, derived apart from this package.
"""

import re
from functools import partial

import numpy as np

from fem import exact


def fixed(value=0):
    return {"kind": "dirichlet", "value": value}


def flux(flux_in, **more):
    return {"kind": "neumann", "flux_in": flux_in, **more}


def robin(transfer=1, **more):
    return {"kind": "robin", "transfer": transfer, **more}


ENDS = {"left": fixed(), "right": fixed()}
LIDS = {"bottom": fixed(), "top": fixed()}
PLUCKED = {**ENDS, "initial": "max(0, 1 - 4*abs(x - 0.5))"}
WIDE = {"start": -1, "length": 2}
RING = {"inner_radius": 1, "outer_radius": 2, "inner": fixed(1), "outer": fixed()}
SWITCH = "1 - exp(-25*t**2)"
X, XY, XZ, XYZ = [0.3], [0.3, 0.4], [0.3, 0, 0.4], [0.3, 0.4, 0.4]

# fmt: off
CATALOGUE = {
    "slab-quench": ("slab_heat", {**ENDS, "initial": 1}, X, 0.1, 0.38393427),
    "slab-parabola": ("slab_heat", {**ENDS, "initial": "4*x*(1 - x)"}, X, 0.1, 0.31119228),
    "slab-ramp": ("slab_heat", {**ENDS, "initial": "x"}, X, 0.1, 0.18612556),
    "couette-startup": ("slab_heat", {"left": fixed(), "right": fixed(1)}, X, 0.1, 0.11387444),
    "reacting-membrane": ("slab_heat", {"left": fixed(1), "right": fixed(), "reaction": 4}, X, 0.1, 0.42992990),
    "slab-one-end-insulated": ("slab_heat", {"right": fixed(), "initial": "x"}, X, 0.1, 0.31303946),
    "slab-insulated": ("slab_heat", {"initial": "x"}, X, 0.1, 0.41121934),
    "rod-newton-cooling": ("slab_heat", {"left": fixed(), "right": robin(), "initial": 100}, X, 0.1, 47.87506840),
    "slab-newton-cooling": ("slab_heat", {**WIDE, "left": robin(), "right": robin(), "initial": 1}, X, 0.5, 0.74713096),
    "heated-wall": ("slab_heat", {"left": flux(1), "right": fixed()}, X, 0.1, 0.13421476),
    "brake-lining": ("slab_heat", {"right": flux("1 - t")}, X, 0.5, 0.30282814),
    "slab-rising-end": ("slab_heat", {"left": fixed(), "right": fixed("t")}, X, 0.5, 0.10487530),
    "wall-alternating-current": ("slab_heat", {"right": robin(), "source": "2*sin(t)**2"}, X, 2, 1.63241025),
    "thermocouple": (
        "slab_heat", {**ENDS, "source": 1, "point_source": [{"at": [0.6], "strength": -1}]}, X, 0.1, 0.00366551),
    "fuse": ("slab_heat", {**WIDE, **ENDS, "source": 1, "reaction": -1}, X, 0.5, 0.39695862),
    "falling-plate": ("slab_heat", {"left": flux(1, capacity=1), "right": fixed()}, X, 0.5, 0.19113413),
    "half-space-step": ("half_space_heat", {"left": fixed(1)}, X, 0.1, 0.50233495),
    "half-space-flux": ("half_space_heat", {"left": flux(1)}, X, 0.1, 0.13422992),
    "infinite-rod": ("line_heat", {"initial": "where(abs(x) < 0.5, 1, 0)"}, X, 0.1, 0.63582044),
    "burning-front": ("half_space_heat", {"left": fixed(1), "velocity": -2}, X, 0.1, 0.35762959),
    "cylinder-quench": ("disk_heat", {"outer": fixed(), "initial": 1}, XY, 0.1, 0.61024679),
    "cylinder-newton-cooling": ("disk_heat", {"outer": robin(), "initial": 1}, XY, 0.1, 0.92050242),
    "electric-cable": ("disk_heat", {"outer": robin(), "source": 1}, XY, 0.5, 0.37304281),
    "thermometer-lag": ("disk_heat", {"outer": fixed("t")}, XY, 0.5, 0.32279710),
    "apple": ("sphere_heat", {"outer": fixed(-1), "source": 1}, XZ, 0.1, -0.44859348),
    "sphere-harmonic-decay": ("sphere_heat", {"outer": fixed(), "initial": "z*(x**2 - y**2)"}, XZ, 0.02, 0.03130915),
    "vapour-cloud": (
        "space_heat", {"coordinates": "spherical", "initial": "where(r < 1, 1, 0)"}, [0.5], 0.1, 0.67811799),
    "rod-with-source": ("disk_steady", {"outer": fixed(), "source": 1}, XY, None, 0.18750000),
    "annulus": ("annulus_steady", RING, [0.9, 1.2], None, 0.41503750),
    "annulus-graded": ("annulus_steady", {**RING, "conductivity": "r"}, [0.9, 1.2], None, 0.33333333),
    "annulus-fluxes": ("annulus_steady", {**RING, "inner": flux(-2), "outer": flux(1)}, [0.9, 1.2], None, -0.03746227),
    "spherical-shell": (
        "shell_steady", {"inner_radius": 1, "outer_radius": 4, "inner": fixed(), "outer": fixed(80)},
        [1.2, 0, 1.6], None, 53.33333333),
    "sphere-cos-squared": ("sphere_steady", {"outer": fixed("cos(theta)**2")}, XZ, None, 0.41000000),
    "hemispheres": ("sphere_steady", {"outer": fixed("sign(z)")}, XZ, None, 0.58389001),
    "sunlit-sphere": ("sphere_steady", {"outer": robin(flux_in="max(cos(theta), 0)")}, XZ, None, 0.36220862),
    "image-charge": (
        "sphere_exterior", {"inner": fixed(), "point_source": [{"at": [0, 0, 2], "strength": "4*pi"}]},
        [2, 0, 0], None, 0.11101777),
    "cylinder-lid": ("cylinder_steady", {**LIDS, "side": fixed(), "top": fixed(1)}, XYZ, None, 0.22300986),
    "cylinder-side": ("cylinder_steady", {**LIDS, "side": fixed(1)}, XYZ, None, 0.37672570),
    "cylinder-source": ("cylinder_steady", {**LIDS, "side": fixed(), "source": 1}, XYZ, None, 0.08153981),
    "valley-groundwater": ("rectangle_steady", {"width": 2, "top": fixed("1 + x/2")}, [0.6, 0.4], None, 1.38827739),
    "drained-aquifer": (
        "rectangle_steady",
        {"bottom": fixed("x"), "top": fixed(1), "right": fixed(1), "left": fixed("min(1, max(0, 2*y - 0.5))")},
        XY, None, 0.56199243),
    "square-source": ("rectangle_steady", {**ENDS, **LIDS, "source": 1}, XY, None, 0.06129869),
    "disk-poisson-integral": ("disk_steady", {"outer": fixed("abs(y)")}, XY, None, 0.67035296),
    "half-plane-strip": ("half_plane_steady", {"bottom": fixed("where(abs(x) < 1, 1, 0)")}, XY, None, 0.73973550),
    "plucked-string": ("slab_wave", PLUCKED, X, 0.1, 0.30000),
    "string-on-rubber": ("slab_wave", {**PLUCKED, "reaction": 10}, X, 0.85, -0.29973),
    "damped-string": ("slab_wave", {**PLUCKED, "damping": 2}, X, 0.85, -0.13709),
    "string-free-end": ("slab_wave", {**PLUCKED, "right": flux(0)}, X, 1.1, 0.30000),
    "bowed-string": ("slab_wave", {**ENDS, "rate": "4*(1 - x)"}, X, 0.6, 0.48000),
    "struck-drum": ("disk_wave", {"outer": fixed(), "rate": "where(r < 0.25, 16/pi, 0)"}, XY, 0.6, 0.40827),
    "dalembert": ("line_wave", {"initial": "1/(1 + x**2)", "rate": "sin(2*x)"}, X, 0.6, 0.99809),
    "moving-thread": ("line_wave", {"initial": "1/(1 + x**2)", "velocity": 0.5}, X, 0.6, 0.73529),
    "distortionless-line": ("half_line_wave", {"left": fixed(SWITCH), "damping": 2, "reaction": 1}, X, 0.6, 0.66274),
    "finite-line": ("slab_wave", {"left": fixed(), "right": fixed(SWITCH)}, X, 1.5, 0.36788),
    "telegraph": ("line_wave", {"damping": 2, "rate": "exp(-4*x**2)"}, X, 0.6, 0.20643),
    "pantograph": ("slab_wave", {**ENDS, "point_source": [{"at": ["t/2"], "strength": 1}]}, X, 1.2, 0.20000),
    "hanging-mass": ("slab_wave", {"left": fixed(), "right": flux(1, mass=1)}, X, 1.5, 0.23060),
}

BENCHMARKS = {
    "nafems-t3": (
        "slab_heat",
        {"length": 0.1, "conductivity": 35, "capacity": "7200 * 440.5", "left": fixed(),
         "right": fixed("100*sin(pi*t/40)")},
        [0.08], 32, 36.60),
    "nafems-t4": (
        "rectangle_steady",
        {"width": 0.6, "height": 1, "conductivity": 52, "bottom": fixed(100), "right": robin(750), "top": robin(750)},
        [0.6, 0.2], None, 18.254),
}
# fmt: on

_NAMES = {name: getattr(np, name) for name in ("pi", "sin", "cos", "exp", "sqrt", "abs", "sign", "where")}
_NAMES |= {"max": np.maximum, "min": np.minimum}


def _run(text, variables, *values):
    return eval(text, _NAMES | dict(zip(variables, values, strict=True)))


def compile_text(text, variables):
    """A stand-in for the expression parser, so that these tests need nothing but fem.exact."""
    function = partial(_run, text, variables)
    function.used = frozenset(re.findall(r"[a-z_]+", text)) & frozenset(variables)
    return function


def build(name, parameters):
    return exact.create(name, parameters, compile_text)
