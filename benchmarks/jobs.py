"""The jobs that every program solves. The source is 1 and the boundary is held at 0, unless a job says otherwise."""

from dataclasses import dataclass
from pathlib import Path

MESHES = Path(__file__).parent / "meshes"
POINT = (0.3, 0.0, 0.4)


@dataclass(frozen=True)
class Job:
    """With a `size`, all programs read one mesh file. Without, each makes its own mesh and must reach `exact`.

    It then takes the coarsest of the sizes 0.5, 0.4, 0.35, 0.3, 0.25 and 0.2 from which on it does, and few steps.
    """

    title: str
    shape: str
    size: float | None
    degree: int = 2
    kind: str = "poisson"
    steps: int = 0
    step: float = 0.0
    exact: float | None = None

    @property
    def path(self) -> Path:
        return MESHES / f"{self.shape}-{self.size}.msh"

    @property
    def point(self) -> tuple[float, ...]:
        return POINT if self.shape == "ball" else POINT[::2]


JOBS = {
    "poisson-1": Job("Poisson, ball, 1.1 million tetrahedra, degree 1", "ball", 0.025, 1),
    "poisson-2": Job("Poisson, ball, degree 2", "ball", 0.05),
    "heat-2d": Job("Heat, disk, degree 2, 200 Crank-Nicolson steps", "disk", 0.008, 2, "heat", 200, 0.001),
    "heat-3d": Job("Heat, ball, degree 2, 50 Crank-Nicolson steps", "ball", 0.05, 2, "heat", 50, 0.001),
    "wave-2d": Job("Wave, disk, degree 2, 200 Newmark steps", "disk", 0.008, 2, "wave", 200, 0.004),
    # A series of Bessel functions, and one of Legendre polynomials.
    "quench": Job("Quenched cylinder to 1e-5, with meshing", "disk", None, kind="quench", exact=0.61024679),
    "sunlit": Job("Sunlit sphere to 1e-5, with meshing", "ball", None, kind="sunlit", exact=0.36220862),
}
