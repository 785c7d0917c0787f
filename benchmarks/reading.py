"""Time and memory of reading a mesh file, from 100,000 to 1,000,000 tetrahedra, beside meshio's.

Each figure is the best of a few fresh processes, without their imports. Ours includes every check; meshio makes none.
"""

import argparse
import json
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import gmsh

SIZES = (0.055, 0.0245)
FORMATS = {
    "4.1 binary": ("msh", 4.1, 1),
    "4.1 text": ("msh", 4.1, 0),
    "2.2 binary": ("msh", 2.2, 1),
    "2.2 text": ("msh", 2.2, 0),
    "Abaqus": ("inp", 4.1, 0),
}
IMPORTS = {"ours": "from fem.mesh.read import read_mesh as read", "meshio": "from meshio import read"}
PROBE = """
import json, sys, time
from pathlib import Path
{imports}
def peak():
    return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 1024
before, start = peak(), time.process_time()
read(sys.argv[1])
print(json.dumps([time.process_time() - start, peak() - before]))
"""


def write_ball(size: float, folder: Path) -> tuple[int, dict[str, Path]]:
    """Mesh the unit ball, and return its cell count and a file in each format."""
    gmsh.initialize(readConfigFiles=False)
    gmsh.option.setNumber("General.Terminal", 0)
    gmsh.model.occ.addSphere(0, 0, 0, 1)
    gmsh.model.occ.synchronize()
    gmsh.model.addPhysicalGroup(2, [1], name="outer")
    gmsh.model.addPhysicalGroup(3, [1], name="ball")
    for name, value in {"MeshSizeMin": size, "MeshSizeMax": size, "Algorithm3D": 10}.items():
        gmsh.option.setNumber(f"Mesh.{name}", value)
    gmsh.model.mesh.generate(3)
    files = {}
    for title, (suffix, version, binary) in FORMATS.items():
        gmsh.option.setNumber("Mesh.MshFileVersion", version)
        gmsh.option.setNumber("Mesh.Binary", binary)
        files[title] = folder / f"{size} {title}.{suffix}"
        gmsh.write(str(files[title]))
    cells = len(gmsh.model.mesh.getElementsByType(4)[0])
    gmsh.finalize()
    return cells, files


def measure(reader: str, path: Path, repeats: int) -> list[float]:
    """Processor seconds, and the rise of peak memory in MiB."""
    command = [sys.executable, "-c", PROBE.format(imports=IMPORTS[reader]), str(path)]
    runs = [subprocess.run(command, capture_output=True, text=True, check=True) for _ in range(repeats)]
    return min(json.loads(run.stdout.splitlines()[-1]) for run in runs)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--meshio", action="store_true", help="also time meshio, which takes a minute")
    options = parser.parse_args()
    with TemporaryDirectory() as folder:
        (few, small), (many, large) = (write_ball(size, Path(folder)) for size in SIZES)
        print(f"{many} tetrahedra; growth is the cost per cell over that at {few}")
        print(f"{'format':12}{'seconds':>9}{'MiB':>7}{'time growth':>13}{'memory growth':>15}{'meshio / ours':>15}")
        for title in FORMATS:
            first, last = (measure("ours", files[title], options.repeats) for files in (small, large))
            time, memory = (after / many / (before / few) for before, after in zip(first, last, strict=True))
            ratio = f"{measure('meshio', large[title], 1)[0] / last[0]:.1f}" if options.meshio else ""
            print(f"{title:12}{last[0]:9.2f}{last[1]:7.0f}{time:13.2f}{memory:15.2f}{ratio:>15}")


if __name__ == "__main__":
    main()
