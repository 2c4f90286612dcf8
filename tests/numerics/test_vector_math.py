import numpy as np
from numba import njit

from pipeline.numerics.vector_math import LANES, add_row, exp_negative, log_positive


def test_exp_and_log_agree_with_numpy():
    x = -np.append(np.geomspace(1e-9, 699, 2000), 0)
    np.testing.assert_allclose([exp_negative(v) for v in x], np.exp(x), rtol=1e-13)
    assert exp_negative(-701.0) == exp_negative(-1e300) == 0
    y = np.append(np.geomspace(1e-300, 1e300, 2000), np.linspace(0.5, 2, 500))
    np.testing.assert_allclose([log_positive(v) for v in y], np.log(y), 1e-15, 1e-13)


def test_add_row_changes_one_row():
    out, source = np.random.default_rng(0).random((2, 3, 2 * LANES))
    expected = out.copy()
    expected[1] += 0.5 * source[2]
    njit(lambda a, b: add_row(a, 1, 0.5, b, 2))(out, source)
    np.testing.assert_allclose(out, expected, rtol=1e-15)
