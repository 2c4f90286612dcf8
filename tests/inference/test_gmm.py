from dataclasses import replace

import numpy as np
import pytest
from linearmodels.iv import IV2SLS
from scipy.optimize import least_squares

from pipeline.errors import ConvergenceError, NonFiniteError
from pipeline.inference import gmm
from pipeline.inference.gmm import Optimum
from pipeline.inference.parameters import Parameter, ParameterSpace
from pipeline.inference.results import AT_BOUND, UNIDENTIFIED
from pipeline.inference.score_intervals import interval_end
from pipeline.numerics.derivatives import jacobian


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    z, error = rng.normal(size=(400, 3)), rng.normal(size=400)
    w = np.column_stack([np.ones(400), rng.normal(size=400)])
    price = z @ [1, 0.5, 0] + error + rng.normal(size=400)
    return w @ [1, 2] - price + error * (1 + np.abs(z[:, 0])), w, price, z


def linear_fit(y, x, z, parameters):
    q, space = gmm.orthonormal(z), ParameterSpace(tuple(parameters))
    slopes = -q.T @ x
    b = gmm.gauss_newton(lambda b: q.T @ (y - x @ b), lambda b: slopes, np.zeros(x.shape[1]), space)
    scores = q * (y - x @ b)[:, None]
    end = gmm.Optimum(b, scores.sum(axis=0), slopes, scores.T @ scores)
    return gmm.gmm_fit(space, [end], len(y), 0)


def test_estimates_and_sandwich_errors_equal_linearmodels(data):
    y, w, price, z = data
    repeated = np.column_stack([w, z, 2 * z[:, 0], np.zeros(400)])
    fit = linear_fit(y, np.column_stack([w, price]), repeated, map(Parameter, "abc"))
    peer = IV2SLS(y, w, price, z).fit(cov_type="robust")
    assert fit.estimate == pytest.approx(peer.params.to_numpy())
    assert fit.covariance == pytest.approx(peer.cov.to_numpy())


def test_bounds_and_flat_directions_get_a_note_instead_of_an_error(data):
    y, w, price, z = data
    parameters = [*map(Parameter, "abc"), Parameter("price", lower=-0.5)]
    fit = linear_fit(y, np.column_stack([w, w[:, 1], price]), np.column_stack([w, z]), parameters)
    assert fit.notes == ("", UNIDENTIFIED, UNIDENTIFIED, AT_BOUND)
    assert np.isnan(fit.std_error[1:]).all()


def test_first_stage_equals_linearmodels(data):
    _, w, price, z = data
    ours = gmm.first_stage(price, z, w)
    peer = IV2SLS(price, np.column_stack([w, z]), None, None).fit(
        cov_type="unadjusted", debiased=True
    )
    assert ours.coefficient == pytest.approx(peer.params.to_numpy()[2:])
    assert ours.std_error == pytest.approx(peer.std_errors.to_numpy()[2:])
    assert ours.f_statistic == pytest.approx(peer.wald_test(np.eye(5)[2:], np.zeros(3)).stat / 3)


def test_deviated_instruments_give_the_moments_of_forward_deviations():
    rng, group = np.random.default_rng(1), np.repeat([0, 2, 3, 7], [4, 1, 2, 5])
    z, error, expected = rng.normal(size=(12, 2)), rng.normal(size=12), np.zeros(2)
    for row in range(12):
        later = error[row + 1 :][group[row + 1 :] == group[row]]
        if len(later):
            expected += (
                z[row] * np.sqrt(len(later) / (len(later) + 1)) * (error[row] - later.mean())
            )
    assert gmm.forward_deviation_instruments(z, group).T @ (error + group) == pytest.approx(
        expected
    )


def test_score_intervals_follow_the_bend_that_a_wald_interval_misses():
    """The moment exp(theta) - 1, of spread 0.4, is accepted for exp(theta) within 1 +- 0.784."""
    space = ParameterSpace((Parameter("theta", 1.0, -5.0, 5.0),))

    def moments_at(theta):
        return Optimum(theta, np.expm1(theta), np.exp(theta)[None], np.array([[0.16]]))

    best = moments_at(np.zeros(1))
    ends = [interval_end(moments_at, space, best, 0, side)[0] for side in (-1, 1)]
    assert ends == pytest.approx(np.log([0.216, 1.784]).tolist(), rel=0.1)

    def vague(theta):
        return replace(moments_at(theta), moment_covariance=np.eye(1))

    assert interval_end(vague, space, vague(np.zeros(1)), 0, -1) == [-5]


def bent_moments(x):
    """Brown and Dennis's problem: its residuals stay so large that Gauss-Newton steps crawl."""
    t = np.arange(1, 21) / 5
    return (x[0] + t * x[1] - np.exp(t)) ** 2 + (x[2] + x[3] * np.sin(t) - np.cos(t)) ** 2


@pytest.mark.parametrize("limits", [{}, {"lower": -5.0}, {"lower": 0.0, "upper": 5.0}])
def test_the_search_finds_scipys_optimum_where_moments_stay_large(limits):
    space, visited = ParameterSpace(tuple(Parameter(n, 5.0, **limits) for n in "abcd")), []

    def moments(x):
        visited.append(x)
        return bent_moments(x)

    start = np.array([5.0, 5, 0, 1])
    found = gmm.gauss_newton(moments, lambda x: jacobian(bent_moments, x, 1e-6), start, space)
    tight = {"ftol": 1e-14, "xtol": 1e-14, "max_nfev": 10_000}
    peer = least_squares(bent_moments, start, bounds=(space.lower, space.upper), **tight)
    assert (bent_moments(found) ** 2).sum() == pytest.approx(2 * peer.cost, rel=1e-6)
    assert found == pytest.approx(peer.x, abs=0.01)
    assert len(visited) < 30
    assert (space.lower <= np.array(visited)).all() and (np.array(visited) <= space.upper).all()


def test_the_search_backs_away_from_nan_and_stops_at_a_kink():
    space = ParameterSpace((Parameter("a", 10.0), Parameter("b"))).fixing({"b": 2.0})

    def search(moments, slopes, start):
        return gmm.gauss_newton(moments, slopes, np.array([start, 0.0]), space)

    def root(x):
        return np.array([np.sqrt(x[0]) - 0.5 if x[0] > 0 else np.nan])

    assert search(root, lambda x: 0.5 / np.sqrt(x[None, :1]), 9) == pytest.approx([0.25, 2])
    kink = search(lambda x: 1 + np.abs(x[:1]), lambda x: np.sign(x[None, :1]), 3.3)
    assert abs(kink[0]) < 0.02
    with pytest.raises(NonFiniteError, match="at the start"):
        search(root, None, -1)
    with pytest.raises(ConvergenceError, match="did not settle"):
        search(lambda x: np.exp(-x[:1]), lambda x: -np.exp(-x[None, :1]), -170)
