import random
import re
import tomllib
from pathlib import Path

import pytest

from fem.errors import InputError
from fem.model import Robin, Time
from fem.model.case import MAX_BYTES, load_case, load_case_mesh, parse_override
from fem.model.resolve import resolve

CASE = """
title = "Wärme"
[parameters]
L = "2*half"
half = 1
h = 9
[mesh]
shape = "slab"
length = "L"
size = "L/8"
[equation]
kind = "Heat"
conductivity = { table = "Stoff Daten/k.csv", of = "u" }
[region.core]
where = "x < half"
source = 1e5
[boundary.right]
kind = "robin"
transfer = "h"
[[point_source]]
at = ["L/4"]
strength = 50
[initial]
value = 850
[time]
end = "60*L"
outputs = [10, "h"]
[solver]
degree = "half + 1"
[quantity.centre]
kind = "point"
at = ["half"]
tolerance = "h/900"
[verify]
anything = 1
"""


@pytest.fixture
def path(tmp_path):
    (tmp_path / "Stoff Daten").mkdir()
    (tmp_path / "Stoff Daten" / "k.csv").write_text("u;k\n0;1,5\n1000;2,5\n")
    (tmp_path / "bar.toml").write_text(CASE, encoding="utf-8")
    return tmp_path / "bar.toml"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_whole_case(path, encoding):
    path.write_bytes(CASE.replace("\n", "\r\n").encode(encoding))
    case = load_case(path)
    assert (case.name, case.title, case.verify) == ("bar", "Wärme", {"anything": 1})
    assert (case.time, case.solver.degree) == (Time(120, outputs=[10, 9]), 2)
    assert "mesh" not in vars(case)
    assert case.problem.boundaries == {"right": Robin("h")}
    setup = resolve(case.problem)
    assert (setup.mesh.bounds.tolist(), len(setup.mesh.region("core"))) == ([[0], [2]], 4)
    assert (setup.point_loads[0].position(0), setup.measurements["centre"].tolerance) == (0.5, 0.01)


def test_non_breaking_spaces(path):
    path.write_text(CASE.replace(" = ", "\u00a0=\u00a0"), encoding="utf-8")
    assert load_case(path).table == tomllib.loads(CASE)


def test_overrides(path):
    texts = ["parameters.half=2", "point_source.0.strength = 3*h", "time.outputs[1]=5", "solver.method=fv", "title=a=b"]
    case = load_case(path, overrides=dict(map(parse_override, texts)))
    assert (case.time.output_times, case.solver.method, case.title) == ((5, 10, 240), "fv", "a=b")
    assert case.problem.point_sources[0].strength == "3*h"
    assert load_case(path, overrides={"time": None}).time is None


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("parameters.hlaf=2", 'no parameter "hlaf". Did you mean "half"?'),
        ("h=2", "set parameters.h"),
        ("parameters.half=L", "in a circle"),
        ("point_source.1.strength=1", "no place in a list of 1"),
        ("title.x=1", "single value"),
        ("a..b=1", "no dotted key"),
        ("format=2", "reads format 1"),
        ("boundry.left.kind=1", 'unknown key "boundry". Did you mean "boundary"?'),
        ("boundary.kind=robin", "[boundary.NAME]"),
        ("boundary.right.kind=robbin", '[boundary.right] kind: "robbin" is not known. Did you mean "robin"?'),
        ("boundary.right.transfer=hh", '[boundary.right] transfer: unknown name "hh"'),
        ("mesh.lenght=1", '[mesh]: unknown key "lenght". Did you mean "length"?'),
        ("mesh.shape=disc", 'Did you mean "disk"?'),
        ("mesh.file=a.msh", "not shape and file"),
        ("mesh.size=-1", "[mesh] size: must be positive"),
        ("mesh.length=x", "[mesh] length: this cannot depend"),
        ("equation.conductivity.table=k.csv", '[equation] conductivity: there is no "k.csv"'),
        ("equation.conductivity.of=T", 'The field is "u"'),
        ("equation.kind=poisson", "[time]: the poisson equation is steady"),
        ("modes.count=3", "not both"),
        ("time.end=inf", "[time] end: the value is inf"),
        ("exact.expression=q", '[exact] expression: unknown name "q"'),
    ],
)
def test_faults_are_found_before_meshing(path, override, message):
    with pytest.raises(InputError, match=rf"bar\.toml.*{re.escape(message)}"):
        load_case(path, overrides=dict([parse_override(override)]))


def test_a_wrong_name_reads_well(path):
    path.write_text(CASE.replace("boundary.right", "boundary.rigth"), encoding="utf-8")
    with pytest.raises(InputError) as caught:
        _ = load_case(path).problem
    assert str(caught.value) == (
        f'{path}, [boundary.rigth]: the mesh has no boundary "rigth". Did you mean "right"?'
        " It has: left, right, exterior."
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a = 1,5", "line 1.*Decimals take a point"),
        ("a = “b”", "straight quotes"),
        ("a = heat", "go in quotes"),
        ('a = "C:\\data\\k.csv"', "forward slashes"),
        ("a = " + "[" * 5000, "nested too deeply"),
        ("a." * 100_000 + "a = 1", "nested too deeply"),
        ("a = " + "9" * 5000, "not valid TOML"),
        ("#" * (MAX_BYTES + 1), "limit"),
        ("", r"\[mesh\] is missing"),
    ],
    ids=lambda value: value[:20],
)
def test_broken_files(path, text, message):
    path.write_text(text, encoding="utf-8")
    with pytest.raises(InputError, match=message):
        load_case(path)


def test_a_mesh_alone_and_dotted_names(path):
    parts = """
        [parameters]
        w = 2
        [mesh]
        size = "0.5 + x/w"
        [[mesh.part]]
        shape = "rectangle"
        width = "w"
        height = 1
        region = "wall"
    """
    path.write_text(parts)
    assert load_case_mesh(path, overrides={"parameters.w": 3}).bounds[1] == pytest.approx([3, 1])
    path.write_text(parts + '[equation]\nkind = "laplace"\n[boundary.wall.top]\nkind = "dirichlet"\nvalue = 1')
    assert list(load_case(path).problem.boundaries) == ["wall.top"]


def dotted_keys(value, prefix=""):
    for key, item in value.items() if isinstance(value, dict) else enumerate(value):
        yield f"{prefix}{key}"
        if isinstance(item, dict | list):
            yield from dotted_keys(item, f"{prefix}{key}.")


def test_any_value_anywhere_loads_or_is_refused(path):
    values = [None, True, 0, -1.5, 10**400, "", "x", "steady", "\0", [], [[]], [1, [2]], ["h"], {}, {"kind": 1}, [{}]]
    values += [
        {"a": {}},
        {"table": 1, "of": []},
        {"table": [[0, 1], 2], "of": "t"},
        tomllib.loads("a = 2020-01-01")["a"],
    ]
    loaded = 0
    for key in dotted_keys(tomllib.loads(CASE)):
        for value in values:
            try:
                resolve(load_case(path, overrides={key: value}).problem)
                loaded += 1
            except InputError as error:
                assert error.message
    assert loaded > 50


def test_damaged_text_loads_or_is_refused(path):
    rng, refused = random.Random(4), 0
    for _ in range(500):
        data = bytearray(CASE.encode())
        at = rng.randrange(len(data))
        data[at : at + rng.choice([0, 1, 1, 30, 999])] = rng.choice(
            [b"", b"\xff", b"\0", b'"', b"[", b".", b"\n", b"9"]
        )
        path.write_bytes(data)
        try:
            load_case(path)
        except InputError as error:
            refused += 1
            assert error.file == str(path)
    assert 250 < refused < 500


def test_the_reference_opens_with_a_case_that_works(tmp_path):
    page = (Path(__file__).parents[2] / "docs" / "case-file.md").read_text(encoding="utf-8")
    (tmp_path / "case.toml").write_text(re.search(r"```toml\n(.*?)```", page, re.DOTALL)[1], encoding="utf-8")
    assert set(resolve(load_case(tmp_path / "case.toml").problem).measurements) == {"centre", "loss"}
