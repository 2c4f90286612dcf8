import numpy as np
import pytest
from numba import njit
from scipy.interpolate import RectBivariateSpline

from benchmarks.peers import (
    DISCOUNT,
    logit_with_quantecon,
    replacement_model,
    solve_with_quantecon,
    solve_without_shocks,
)
from pipeline.numerics import splines
from pipeline.numerics.dynamic import solve_logit_program


def test_a_gridded_program_agrees_with_quantecon():
    model = replacement_model(90)
    value, policy = solve_without_shocks(*model)
    theirs = solve_with_quantecon(*model)
    assert value == pytest.approx(theirs[0], abs=1e-6)
    assert policy.tolist() == theirs[1].tolist()
    assert 0 < policy.sum() < 90


def test_a_program_with_logit_shocks_agrees_with_quantecon():
    model = replacement_model(30)
    ours = solve_logit_program(*model, DISCOUNT).value
    assert ours == pytest.approx(logit_with_quantecon(*model), rel=0.01)


def test_surfaces_agree_with_scipy():
    rng = np.random.default_rng(0)
    knots, values = np.sort(rng.random((2, 7)), axis=1), rng.normal(size=(1, 7, 7))
    ours = splines.fit_surfaces(values, *map(splines.slope_matrix, knots))
    theirs = RectBivariateSpline(*knots, values[0])

    @njit
    def surface_at(surfaces, knots, x, y):
        row, column = splines.locate(knots, 0, x), splines.locate(knots, 1, y)
        return splines.surface_at(surfaces, 0, row, column)

    for x, y in rng.uniform(knots[:, 0], knots[:, -1], (20, 2)):
        assert surface_at(ours, knots, x, y) == pytest.approx(
            np.array([theirs.ev(x, y), theirs.ev(x, y, dx=1), theirs.ev(x, y, dy=1)])
        )
