"""Imports that are put off still work, for the library that made them and for everyone else."""

import subprocess
import sys

from fem.startup import load


def test_a_put_off_module_loads_at_its_first_use(tmp_path, monkeypatch):
    (tmp_path / "heavy_one.py").write_text("answer = 42")
    (tmp_path / "heavy_two.py").write_text("def double(x): return 2 * x")
    (tmp_path / "eager.py").write_text("import heavy_one\nfrom heavy_two import double")
    monkeypatch.syspath_prepend(tmp_path)
    library = load("eager", later=["heavy_one", "heavy_two:double"])
    assert not {"heavy_one", "heavy_two"} & set(sys.modules)
    assert (library.heavy_one.answer, library.double(4)) == (42, 8)


def test_numpy_and_scipy_are_whole_afterwards():
    code = """
import sys
from fem.startup import load_pyamg, load_scipy
load_scipy()
assert "numpy.testing" not in sys.modules
pyamg = load_pyamg()
assert "scipy.io" not in sys.modules
import numpy as np, scipy.io
for module in np.random, np.ma, np.testing, np.polynomial, scipy.io:
    assert module is sys.modules[module.__name__] and module.__file__
print(pyamg.gallery.load_example("unit_square")["A"].shape[0] > 0)
"""
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout == "True\n"
