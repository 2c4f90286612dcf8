import numpy as np
import pytest

from pipeline.numerics.row_sums import RowSums


def test_sums_and_their_transpose_agree_with_a_dense_matrix():
    rng, owner = np.random.default_rng(0), np.array([0, 0, 2, 3, 3, 3])
    picks, weights, table = rng.integers(7, size=(6, 2)), rng.random((6, 2)), rng.random((7, 16))
    dense, out = np.zeros((5, 7)), np.ones((5, 16))
    np.add.at(dense, (owner[:, None], picks), weights)
    sums = RowSums.of(picks, owner, 5)
    sums.add(weights, table, out)
    assert out == pytest.approx(1 + dense @ table)
    assert sums.back(weights, 7) == pytest.approx(dense.sum(axis=0))
