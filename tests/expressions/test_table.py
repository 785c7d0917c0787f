"""Expected values are linear interpolation by hand."""

import numpy as np
import pytest

from fem.errors import InputError
from fem.expressions import Table, bind

POINTS = np.zeros((3, 1))


def along_u(table):
    return bind(table, key="[equation] conductivity", dimension=1)


def from_file(tmp_path, text, encoding="utf-8"):
    path = tmp_path / "k é.csv"
    path.write_bytes(text.encode(encoding))
    return Table(path, "u")


def test_interpolation_slope_and_warning():
    datum = along_u(Table([[10, 3], [0, 1], [20, 0]], of="u"))
    assert datum(POINTS, 0, np.array([0, 5, 20.0])) == pytest.approx([1, 2, 0])
    assert datum.slope()(POINTS, 0, np.array([5, 15, 25.0])) == pytest.approx([0.2, -0.3, 0])
    datum.landmarks("u", -50, 50, POINTS)
    assert datum.warnings() == []
    assert datum(POINTS, 0, np.array([-4, 5, 20.0])) == pytest.approx([1, 2, 0])
    (warning,) = datum.warnings()
    assert "from 0 to 20 but was used at u = -4" in warning
    assert datum.warnings(field=(3, 18)) == []


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("0,1.5\n100,-2.25\n1200,3", "utf-8"),
        ("u,k\r\n0,1.5\r\n\r\n100,-2.25\r\n1200,3\r\n,\r\n", "utf-8-sig"),
        ("Stahl 1.4301;\nT;λ\n°C;W/mK\n0;1,5\n100;−2,25\n1.200;3\n", "utf-16"),
        ("sep=;\nT (°C);k\n1 200;3\n0;1,5\n100;-2,25", "cp1252"),
        ('"T","k"\n"0","1,5"\n"100","-2,25"\n"1200","3"', "utf-8"),
        ('0,1.5\n100,-2.25\n"1,200",3', "utf-8"),
        ("# from a handbook\n  0   1.5\n 100  -2.25E0\n1.2e3 3", "utf-8"),
        ("T\tk\n1200\t3\n100\t-2,25\n0\t1,5", "utf-16"),
        (",T,k,\n,0,1.5,\n,100,-2.25,\n,1200,3,", "utf-8"),
        ("T,k,source\n0,1.5,handbook\n100,-2.25\n1200,3,a guess", "utf-8"),
        ("Steel grade 304\n0 1,5\n100 -2,25\n1200 3", "utf-8"),
        (",T,k\n0,0,1.5\n1,100,-2.25\n2,1200,3", "utf-8"),
    ],
)
def test_dialects(tmp_path, text, encoding):
    datum = along_u(from_file(tmp_path, text, encoding))
    assert datum(POINTS, 0, np.array([0, 100, 650.0])) == pytest.approx([1.5, -2.25, 0.375])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "no row of two"),
        ("0,1", "two or more"),
        ("u,k\n0,1O\n1,2\n2,3", 'line 2: "1O" is not a plain number'),
        ("0,1\n1,\n2,3", "line 2 lacks a number"),
        ("u,k\n#REF!,1\n1,2\n2,3", "line 2"),
        ("k,Temperature (K)\n1,0\n2,1", "variable comes first"),
        ("5,0\n9,1\n7,2", "variable comes first"),
        ("1 h 5\n90 min 6", "no row of two"),
        ("0,1\n1,#N/A\n2,3", "line 2"),
        ("0,1,5\n1,2,5", "semicolons"),
        ("0;1\n1.200;2", "decimals or thousands"),
        ("0\t1\n1,200\t2", "decimals or thousands"),
        ("0;1,5\n1;2.5", "Use one of them"),
        ("k,u\n1,0\n2,1", "variable comes first"),
        ("1,1\n0,1\n2,2\n1,3", "several values at 1"),
        ("0,1\n1,1e999", "not finite"),
    ],
)
def test_unclear_files_are_refused(tmp_path, text, cause):
    with pytest.raises(InputError, match=rf"k é\.csv: .*{cause}"):
        from_file(tmp_path, text)
