"""The commands as a user runs them."""

import csv
import json
import os
import signal
import subprocess
import sys
import time

import numpy as np
import pytest

import fem
from fem.cli import main
from fem.model import case as cases
from fem.shipped import shipped_cases
from fem.studies.sweep import parse_sweep

# A wall of conductivity k between u = 0 and u = 1 passes k / length.
WALL = """
title = "A <wall>"
[parameters]
k = 2
length = 1
[mesh]
shape = "slab"
length = "length"
[equation]
kind = "heat"
conductivity = "k"
[boundary.left]
kind = "dirichlet"
value = 0
[boundary.right]
kind = "dirichlet"
value = 1
[quantity.flow]
kind = "flow_out"
boundary = "left"
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "wall.toml").write_text(WALL)
    return tmp_path


@pytest.fixture
def run(monkeypatch, capsys):
    def run(line, status=0):
        monkeypatch.setattr(sys, "argv", ["fem", *line.split()])
        with pytest.raises(SystemExit) as stop:
            main()
        out, errors = capsys.readouterr()
        assert stop.value.code == status, errors
        return errors if status else json.loads(out) if "--json" in line else out

    handler = signal.getsignal(signal.SIGTERM)
    yield run
    signal.signal(signal.SIGTERM, handler)


def test_solve_writes_what_it_prints(run, folder):
    document = run("solve wall.toml --json --set parameters.k=5")
    written = folder / "results" / "wall"
    assert document["quantities"]["flow"]["value"] == pytest.approx(5)
    assert json.loads((written / "result.json").read_text()) == document
    (row,) = csv.DictReader((written / "quantities.csv").read_text().splitlines())
    assert float(row["value"]) == document["quantities"]["flow"]["value"]
    assert (written / "field.png").read_bytes().startswith(b"\x89PNG")
    assert "A &lt;wall&gt;" in (written / "report.html").read_text()
    assert "Wrote a.png" in run("view results/wall --screenshot a.png")


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("solve wall.toml --set parameters.k=-1", "conductivity"),
        ("solve wall.toml --no-output --resume", "--resume needs files"),
        ("solve wall.toml --out wall.toml", "not a folder"),
        ("solve wall.toml --sweep k", "KEY=a,b,c"),
        ("solve wall.toml --sweep kk=1,2", 'no parameter "kk"'),
        ("solve wall.toml --sweep k=1,-1", "With parameters.k = -1"),
        ("mesh missing.msh --no-output", "no such file"),
        ("mesh . --no-output", "is a folder"),
        ("solve wall", 'Did you mean "wall.toml"?'),
        ("solve wal.toml", 'Did you mean "wall.toml"?'),
        ("solve part.step", '[mesh] file = "part.step"'),
        ("view nowhere", "no such folder"),
        ("new quensh", 'mean "quench"'),
        ("new drum wall.toml", "exists already"),
    ],
)
def test_bad_input_is_one_message_and_no_files(run, folder, line, cause):
    assert cause in run(line, 2)
    assert [path.name for path in folder.iterdir()] == ["wall.toml"]
    assert (folder / "wall.toml").read_text() == WALL


def test_a_transient_with_no_quantities_prints_its_range_and_keeps_no_files(run, folder):
    (folder / "wall.toml").write_text(WALL.partition("[quantity")[0].replace("value = 1", 'value = "t"'))
    lines = run("solve wall.toml --no-output --set time.end=3 --set time.outputs=3").splitlines()
    assert [line.split() for line in lines[5:8]] == [[t, "0", t] for t in "123"]
    assert not (folder / "results").exists()


def test_a_cross_check_is_written_too(run, folder):
    document = run("solve wall.toml --cross-check --json --out o")
    assert "cross_check" in document
    assert json.loads((folder / "o/result.json").read_text()) == document
    assert "Cross-check" in (folder / "o/report.html").read_text()


def test_a_sweep_tabulates_and_meshes_only_when_it_must(run, folder, monkeypatch):
    built, build = [], cases._built
    monkeypatch.setattr(cases, "_built", lambda *arguments: built.append(1) or build(*arguments))
    assert run("solve wall.toml --sweep k=4,1,2 --json")["quantities"]["flow"]["value"] == pytest.approx([4, 1, 2])
    assert len(built) == 1
    table = np.loadtxt(folder / "results/wall-sweep/sweep.csv", delimiter=",", skiprows=1)
    assert table == pytest.approx(np.array([[4, 4], [1, 1], [2, 2]]))
    document = run("solve wall.toml --sweep parameters.length=1,4 --json --no-output")
    assert document["quantities"]["flow"]["value"] == pytest.approx([2, 0.5])


def test_a_sweep_goes_on_past_a_failure(run, folder):
    line = "solve wall.toml --set equation.conductivity=exp(3*u) --sweep solver.max_newton_iterations=1,50 --out o"
    assert "max_newton_iterations = 1" in run(line, 1)
    values = json.loads((folder / "o/result.json").read_text())["quantities"]["flow"]["value"]
    assert values == [None, pytest.approx(np.expm1(3) / 3, rel=1e-3)]


def test_sweep_values():
    assert parse_sweep("a.b=[0,1],[2,3]") == ("a.b", [[0, 1], [2, 3]])
    assert parse_sweep("h = fe, max(x,1), 2") == ("parameters.h", ["fe", "max(x,1)", 2])


def test_mesh_lists_groups_with_size_and_centre(run, folder):
    (folder / "plate.geo").write_text(
        'SetFactory("OpenCASCADE"); Rectangle(1) = {0, 0, 0, 2000, 1000};\n'
        'Physical Surface("steel") = {1}; Physical Curve("foot") = {1};\n'
    )
    lines = run("mesh plate.geo --size 0.5 --scale 0.001 --save plate.msh --out o").splitlines()
    assert ["foot", "2", "(1,", "0)"] in [line.split() for line in lines]
    assert (folder / "o/mesh.png").is_file()
    assert run("mesh plate.msh --json --no-output")["regions"] == {"steel": pytest.approx(2)}


def quenched_centre():
    """The first term of the Bessel series for a cylinder of Biot number 1."""
    from scipy.optimize import brentq
    from scipy.special import j0, j1

    root = brentq(lambda x: x * j1(x) - j0(x), 0.1, 2)
    return 20 + 830 * 2 * j1(root) / root / (j0(root) ** 2 + j1(root) ** 2) * np.exp(-(root**2) * 45 * 300 / 8970)


def furnace_loss():
    """The steady state, by Kirchhoff's transform."""
    from scipy.optimize import brentq

    def loss(u):
        return 8 * (u - 293) + 0.85 * 5.670374e-8 * (u**4 - 293**4)

    return loss(brentq(lambda u: 0.84 * (1400 - u) + 0.00029 * (1127**2 - (u - 273) ** 2) - 0.23 * loss(u), 300, 1400))


def jacket():
    """Far from the flange, cylindrical resistances in series."""
    outside = 1 / (12 * 0.1071)
    inside = 1 / (5000 * 0.0511) + np.log(0.0571 / 0.0511) / 50 + np.log(0.1071 / 0.0571) / 0.045
    return 20 + 160 * outside / (inside + outside)


# The others follow from conservation, ISO 10211, and the first zero of J0.
EXAMPLES = {
    "quench": ("--set mesh.size=0.015", lambda d: d["quantities"]["centre"]["value"][-1], quenched_centre, 1e-3),
    "heat-sink": ("--set solver.degree=1", lambda d: d["quantities"]["to_air"]["value"], lambda: 30, 1e-6),
    # From NGSolve 6.2 at degree 5, on the same STEP file.
    "bracket": ("--set mesh.size=0.004", lambda d: d["quantities"]["to_bolt"]["value"], lambda: 22.0227, 1e-3),
    "thermal-bridge": ("--set mesh.size=0.004", lambda d: d["quantities"]["loss"]["value"], lambda: 9.5, 0.1 / 9.5),
    "insulated-pipe": ("--set mesh.size=0.01", lambda d: d["quantities"]["jacket"]["value"], jacket, 1e-3),
    "drum": ("", lambda d: d["frequencies"][0], lambda: 2.404826 * (3000 / 0.26) ** 0.5 / (2 * np.pi * 0.178), 1e-5),
    "furnace-wall": ("--set time.end=2e5", lambda d: d["quantities"]["loss"]["value"][-1], furnace_loss, 1e-4),
    # The pulse leaves at t = 1.5, and the hole's nearest point is 17 away.
    "echo": (
        "--set mesh.size=2.5",
        lambda d: d["times"][40 + np.argmax(d["quantities"]["signal"]["value"][40:])],
        lambda: 1.5 + 2 * 17 / 5.9,
        0.03,
    ),
}


def test_new_lists_the_examples(run):
    assert set(run("new --json")["examples"]) == set(shipped_cases("examples")) == set(EXAMPLES)


@pytest.mark.parametrize("name", EXAMPLES)
def test_a_copied_example_gives_the_known_answer(run, name):
    coarser, found, known, within = EXAMPLES[name]
    run(f"new {name} mine")
    document = run(f"solve mine/{name}.toml --json --no-output {coarser}")
    assert found(document) == pytest.approx(known(), rel=within)


def command(line):
    return [sys.executable, "-m", "fem", *line.split()]


def test_no_output_loads_nothing_that_writes_or_draws():
    line = [sys.executable, "-X", "importtime", *command("solve wall.toml --no-output")[1:]]
    imported = subprocess.run(line, capture_output=True, text=True, check=True).stderr
    assert "fem.solution.run" in imported
    assert not any(name in imported for name in ("fem.output", "matplotlib", "pyvista"))


@pytest.mark.skipif(sys.platform != "linux", reason="hides OpenGL by the variables of Linux")
def test_without_opengl_the_solve_succeeds_and_says_what_to_install(run, folder):
    run("new drum")
    blind = {"DISPLAY": "", "VTK_DEFAULT_OPENGL_WINDOW": "vtkEGLRenderWindow", "__EGL_VENDOR_LIBRARY_FILENAMES": "none"}
    done = subprocess.run(command("solve drum.toml --json"), capture_output=True, text=True, env=os.environ | blind)
    assert done.returncode == 0
    assert done.stderr.count("apt-get install") == 1
    assert json.loads(done.stdout) == json.loads((folder / "results/drum/result.json").read_text())


@pytest.mark.skipif(sys.platform == "win32", reason="sends POSIX signals")
@pytest.mark.parametrize(("stop", "status"), [("SIGTERM", 130), ("SIGKILL", -9)])
def test_a_stopped_run_opens(folder, stop, status):
    line = "solve wall.toml --set time.end=1e5 --set time.step=1 --set time.outputs=[10,20]"
    with subprocess.Popen(command(line), stderr=subprocess.PIPE, text=True) as process:
        while not (folder / "results/wall/data/state_000001.npz").exists() and process.poll() is None:
            time.sleep(0.02)
        process.send_signal(getattr(signal, stop))
        assert ("--resume" in process.stderr.read()) == (status > 0)
    assert process.returncode == status
    assert fem.load_result("results/wall").at([0.25], 20) == pytest.approx(0.25)


@pytest.mark.skipif(sys.platform != "linux", reason="other systems allow only Unicode in names")
def test_a_name_in_a_legacy_code_page_becomes_the_title(folder, monkeypatch):
    name = "b\udce9ton.toml"
    (folder / name).write_text("".join(line for line in WALL.splitlines(True) if not line.startswith("title")))
    for command in ("solve", "mesh"):
        monkeypatch.setattr(sys, "argv", ["fem", command, name, "--out", command])
        with pytest.raises(SystemExit, match=r"^0$"):
            main()
    assert "béton" in (folder / "solve/report.html").read_text("utf-8")
    assert (folder / "mesh/mesh.png").is_file()


def test_a_full_disk_under_standard_output_is_one_message(run, monkeypatch):
    def full(document):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("fem.cli.terminal.print_json", full)
    assert "No space left on device" in run("solve wall.toml --no-output --json", 1)


@pytest.mark.skipif(os.name != "posix", reason="closes a file descriptor")
def test_the_answer_comes_with_standard_error_closed():
    line = command("solve wall.toml --no-output --json")
    done = subprocess.run(line, stdout=subprocess.PIPE, check=True, preexec_fn=lambda: os.close(2))
    assert json.loads(done.stdout)["quantities"]
