import numpy as np
import pytest

from fem.expressions import bind
from fem.expressions.selection import select


@pytest.mark.parametrize(("where", "level"), [("y == 0", 0), ("y == 0.3", 0.3), ("y <= 0", 0), ("not y != 0", 0)])
def test_round_off_does_not_split_a_face(where, level):
    points = np.array([[0, level], [1, level + 6e-17], [2, level - 6e-17], [0, 1], [1, 1], [2, level + 1e-6]])
    assert select(bind(where, key="where", dimension=2), points).tolist() == [True] * 3 + [False] * 3
