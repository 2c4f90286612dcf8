import numpy as np
import pytest
from numba import njit
from numba.core.errors import TypingError
from scipy.special import expit
from scipy.stats import norm

from pipeline.numerics.lane_math import exp_lanes, log_lanes, logit_lanes, normal_lanes
from pipeline.numerics.lanes import (
    aligned,
    any_of,
    floor,
    gather,
    gather_rows,
    in_lanes,
    largest,
    load,
    load_singles,
    splat,
    store,
    total,
    where,
)
from pipeline.numerics.machine_code import inlined
from pipeline.numerics.stopping import waiting_advantage

KINDS = [(np.float64, 8), (np.float32, 16)]


@inlined
def doubled(array, row):
    x = load(array, (row, 1))
    x *= 2
    return x


@njit
def every_operation(given, out):
    x, y = load(given, (0, 1)), load(given, (1, 1))
    store(out, (0, 0), (1 - x * y + 3) / (2 + abs(y)) - -x)
    store(out, (1, 0), max(x, y) + min(x, 0.25))
    store(out, (2, 0), where((x < y) & ~(x >= 0) | (y > 1) | (x == y), x, 7))
    store(out, (3, 0), gather(given, (1, 2), abs(x)))
    store(out, (4, 0), floor(doubled(given, 0)) + splat(given[0, 0]))
    store(out, (5, 0), 3)
    return total(x), largest(y), any_of(x > 99), any_of(x <= y)


@njit
def exp_and_log(x, step, exps, logs):
    for i in range(0, len(x), step):
        store(exps, i, exp_lanes(load(x, i)))
        store(logs, i, log_lanes(load(exps, i)))


@pytest.mark.parametrize(("dtype", "count"), KINDS)
def test_lanes_agree_with_numpy(dtype, count):
    given = np.random.default_rng(0).normal(size=(2, count + 1)).astype(dtype)
    (x, y), out = given[:, 1:], np.zeros((6, count), dtype)
    found = every_operation(given, out)
    expected = [
        (4 - x * y) / (2 + abs(y)) + x,
        np.maximum(x, y) + np.minimum(x, 0.25),
        np.where((x < y) & (x < 0) | (y > 1), x, 7),
        given[1, 2 + abs(x).astype(int)],
        np.floor(2 * x) + given[0, 0],
        np.full(count, 3),
    ]
    np.testing.assert_allclose(out, expected, atol=20 * np.finfo(dtype).eps)
    assert found == (pytest.approx(x.sum(), rel=1e-5), y.max(), False, True)


@pytest.mark.parametrize(
    ("dtype", "count", "reach", "error"), [(*KINDS[0], 700, 1e-13), (*KINDS[1], 86, 1e-5)]
)
def test_the_exponential_and_the_logarithm_hold_over_their_range(dtype, count, reach, error):
    x = np.linspace(-reach, reach, 16_000).astype(dtype)
    x[:4] = -np.inf, -1e30, -reach - 1, np.nan
    exps, logs = np.empty((2, len(x)), dtype)
    exp_and_log(x, count, exps, logs)
    np.testing.assert_array_equal(exps[:4], [0, 0, 0, np.nan])
    np.testing.assert_allclose(exps[4:], np.exp(x[4:].astype(float)), rtol=error)
    np.testing.assert_allclose(logs[4:], np.log(exps[4:].astype(float)), atol=error, rtol=1e-15)


def test_the_normal_the_logit_and_waiting_hold_far_into_their_tails():
    @njit
    def each(x, out):
        for i in range(0, len(x), 8):
            z = load(x, i)
            found = (*normal_lanes(z), *logit_lanes(z), waiting_advantage(z, splat(2.0), 0.99))
            for k in range(5):
                store(out, (k, i), found[k])

    x, out = np.linspace(-37, 37, 800), np.empty((5, 800))
    each(x, out)
    np.testing.assert_allclose(out[:3], [norm.pdf(x), norm.cdf(x), expit(x)], rtol=1e-12)
    np.testing.assert_allclose(out[3], np.logaddexp(0, x), atol=1e-13)
    waiting = out[4] + 2
    np.testing.assert_allclose(waiting, x + 0.99 * np.logaddexp(waiting, 2), atol=1e-9)


def test_rows_are_gathered_into_columns():
    @njit
    def columns(table, rows, out):
        found = gather_rows(table, load_singles(rows, 0))
        for k in range(8):
            store(out, (k, 0), found[k])

    table, rows, out = np.arange(80.0).reshape(10, 8), [9, 0, 3.7, 3, 1, 8, 2, 5], aligned(8, 8)
    columns(table, np.float32(rows), out)
    np.testing.assert_array_equal(out.T, table[np.int64(rows)])
    assert out.ctypes.data % 64 == 0


def test_the_last_entry_fills_the_spare_lanes():
    found = in_lanes(np.arange(6).reshape(3, 2))
    assert found.tolist() == [[0, 2, *[4] * 6], [1, 3, *[5] * 6]]


def test_lanes_are_not_loaded_from_numbers_that_lie_apart():
    with pytest.raises(TypingError):
        njit(lambda x: total(load(x, 0)))(np.ones(32)[::2])
