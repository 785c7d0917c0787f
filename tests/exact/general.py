"""Problems that use every parameter at once, as (solution, parameters, point, t)."""

from tests.exact.catalogue import fixed, flux, robin

HEAT = {"conductivity": 1.3, "capacity": 2.1, "reaction": 0.7}
WAVE = {"density": 1.7, "speed": 0.8, "damping": 0.9, "reaction": 2.5}
HOLLOW = {"inner_radius": 0.4, "outer_radius": 1.5}
WARM = robin(2, ambient="sin(3*t)", flux_in=0.5)
SHAKE = "t**4*exp(-t)"
BUMP = "exp(-150*(r - 0.85)**2)"
MOVING = [{"at": ["0.8 + 0.1*sin(3*t)"], "strength": SHAKE}]
X, XY, XYZ = [0.37], [0.37, 0.52], [0.37, 0.52, 0.29]

GENERAL = {
    "slab": (
        "slab_heat",
        {
            **HEAT,
            "start": -0.5,
            "length": 1.7,
            "left": WARM,
            "right": fixed("cos(2*t)"),
            "initial": "exp(x)",
            "source": "exp(-(x - t)**2)",
        },
        X,
        0.4,
    ),
    "slab-capacities": (
        "slab_heat",
        {**HEAT, "left": {**WARM, "capacity": 0.6}, "right": robin(9, capacity=3), "initial": "1 + x", "source": "x*t"},
        X,
        0.4,
    ),
    "slab-floating": (
        "slab_heat",
        {"left": flux("t", capacity=50), "right": flux(1, capacity=80), "source": 1},
        X,
        0.4,
    ),
    "slab-switched": (
        "slab_heat",
        {"left": fixed("where(t < 0.31, 1, 0)"), "source": "abs(t - 0.2)*sign(x - 0.71)"},
        X,
        0.4,
    ),
    "slab-torch": ("slab_heat", {**HEAT, "left": robin(), "point_source": MOVING}, X, 0.9),
    "disk": ("disk_heat", {**HEAT, "radius": 1.4, "outer": WARM, "initial": "exp(x - y/2)", "source": "r*t"}, XY, 0.2),
    "disk-capacity": ("disk_heat", {"outer": flux("t", capacity=0.5), "initial": "r**2"}, XY, 0.2),
    "annulus-heat": (
        "annulus_heat",
        {**HEAT, **HOLLOW, "inner": WARM, "outer": fixed("t"), "initial": "x*y + r", "source": "sin(r + t)"},
        XY,
        0.2,
    ),
    "annulus-floating": ("annulus_heat", {**HOLLOW, "inner": flux(1), "initial": "r"}, XY, 0.2),
    "sphere": (
        "sphere_heat",
        {**HEAT, "radius": 1.4, "outer": WARM, "initial": "1 + y + x*z", "source": "r"},
        XYZ,
        0.2,
    ),
    "shell": (
        "shell_heat",
        {**HEAT, **HOLLOW, "inner": fixed("sin(t)"), "outer": {**WARM, "capacity": 1}, "initial": "r", "source": "t/r"},
        XYZ,
        0.2,
    ),
    "string": (
        "slab_wave",
        {
            **WAVE,
            "start": -0.2,
            "length": 1.3,
            "left": flux(SHAKE),
            "right": fixed(SHAKE),
            "initial": "exp(-150*(x - 0.4)**2)",
            "rate": "exp(-150*(x - 0.5)**2)",
            "source": f"x*{SHAKE}",
            "point_source": MOVING,
        },
        X,
        3.9,
    ),
    "string-damped": (
        "slab_wave",
        {**WAVE, "damping": 9, "left": fixed(SHAKE), "right": flux(SHAKE), "initial": "exp(-150*(x - 0.5)**2)"},
        X,
        2.9,
    ),
    "string-sprung": (
        "slab_wave",
        {
            **WAVE,
            "left": robin(3, ambient=SHAKE),
            "right": fixed(SHAKE),
            "initial": "exp(-150*(x - 0.5)**2)",
            "point_source": MOVING,
        },
        X,
        1.9,
    ),
    "string-masses": (
        "slab_wave",
        {
            **WAVE,
            "damping": 0,
            "left": robin(3, ambient=SHAKE, mass=0.4),
            "right": robin(5, mass=1),
            "rate": "exp(-150*(x - 0.5)**2)",
        },
        X,
        1.9,
    ),
    "drum": (
        "disk_wave",
        {**WAVE, "radius": 1.4, "outer": fixed(SHAKE), "initial": f"x*{BUMP}", "rate": BUMP},
        XY,
        1.3,
    ),
    "ring": ("annulus_wave", {**WAVE, **HOLLOW, "inner": robin(2, ambient=SHAKE), "rate": f"y*{BUMP}"}, XY, 1.3),
    "ball": ("sphere_wave", {**WAVE, "radius": 1.4, "outer": flux(SHAKE), "initial": f"z*{BUMP}"}, XYZ, 1.3),
    "bubble": ("shell_wave", {**WAVE, **HOLLOW, "inner": fixed(SHAKE), "source": f"r*{SHAKE}"}, XYZ, 1.3),
    "line-wave": (
        "line_wave",
        {**WAVE, "damping": 0, "velocity": 0.3, "initial": "sin(x)", "rate": "cos(2*x)", "point_source": MOVING},
        X,
        1.3,
    ),
    "half-line": (
        "half_line_wave",
        {**WAVE, "start": -0.3, "left": flux(SHAKE), "initial": "cos(x + 0.3)", "point_source": MOVING},
        X,
        2.3,
    ),
    "line-heat": ("line_heat", {**HEAT, "velocity": 1.5, "source": 2, "initial": "abs(x - 0.9) + sign(x)"}, X, 0.3),
    "plane": ("plane_heat", {**HEAT, "source": 2, "initial": "where(r < 0.9, r, 0)"}, XY, 0.3),
    "space": ("space_heat", {**HEAT, "initial": "1/(1 + r)"}, XYZ, 0.3),
    "half-space-robin": (
        "half_space_heat",
        {**HEAT, "start": -0.2, "velocity": 5, "source": 2, "left": WARM, "initial": "sin(x)"},
        X,
        0.3,
    ),
    "half-space-fixed": (
        "half_space_heat",
        {
            **HEAT,
            "reaction": -3,
            "velocity": -1,
            "initial": "exp(-x)",
            "left": fixed("sqrt(t) + where(t > 0.13, 1, 0)"),
        },
        X,
        0.3,
    ),
    "fin": (
        "slab_steady",
        {
            "conductivity": 2,
            "reaction": "1 + x",
            "source": "x",
            "left": flux(1),
            "right": robin(3),
            "point_source": [{"at": [0.8], "strength": 2}],
        },
        X,
        None,
    ),
    "rectangle": (
        "rectangle_steady",
        {
            "width": 1.6,
            "height": 0.9,
            "conductivity": 2,
            "source": 3,
            "left": flux("y"),
            "right": fixed("1 + y"),
            "top": robin(4, ambient="sin(x)"),
            "bottom": fixed("x/1.6"),
        },
        XY,
        None,
    ),
    "rectangle-reacting": (
        "rectangle_steady",
        {"reaction": 5, "source": 3, "left": flux("y"), "top": flux(1)},
        XY,
        None,
    ),
    "cylinder": (
        "cylinder_steady",
        {
            "radius": 1.2,
            "height": 0.8,
            "conductivity": 2,
            "source": 3,
            "top": fixed("r**2"),
            "side": robin(3, ambient="z"),
            "bottom": flux("cos(r)"),
        },
        XYZ,
        None,
    ),
    "cylinder-closed-lids": ("cylinder_steady", {"source": 3, "top": flux("r"), "side": fixed("z")}, XYZ, None),
    "cylinder-closed-side": ("cylinder_steady", {"side": flux("z"), "top": fixed("r**2")}, XYZ, None),
    "tube": ("tube_steady", {**HOLLOW, "source": 1, "inner": fixed("z"), "outer": robin(2), "top": flux(1)}, XYZ, None),
    "disk-robin": (
        "disk_steady",
        {"radius": 1.3, "conductivity": 2, "source": "r", "outer": robin(3, ambient="x*abs(y)")},
        XY,
        None,
    ),
    "disk-fluxes": ("disk_steady", {"outer": flux("sign(x)")}, XY, None),
    "disk-steps": ("disk_steady", {"radius": 2, "outer": fixed("theta + abs(theta - 1)")}, XY, None),
    "half-plane": ("half_plane_steady", {"bottom": fixed("exp(-x**2) + x/(1 + abs(x))")}, XY, None),
    "sphere-harmonics": (
        "sphere_steady",
        {"radius": 1.3, "conductivity": 2, "outer": robin(3, ambient="exp(x - y)")},
        XYZ,
        None,
    ),
    "sphere-charged": (
        "sphere_steady",
        {
            "radius": 1.3,
            "conductivity": 2,
            "outer": fixed("theta"),
            "point_source": [{"at": [0.1, -0.5, 0], "strength": 2}],
        },
        XYZ,
        None,
    ),
    "exterior": ("sphere_exterior", {"radius": 0.5, "far_value": 2, "inner": robin(3, ambient="1 + x*y")}, XYZ, None),
    "exterior-zonal": ("sphere_exterior", {"radius": 0.5, "conductivity": 2, "inner": flux("abs(z)")}, XYZ, None),
}
