import numpy as np
import pytest
import statsmodels.api as sm
from scipy.special import expit

from pipeline.errors import ConvergenceError, SettingsError
from pipeline.inference.covariance import clustered_scores, draw_parameters
from pipeline.inference.kinks import errors_across_kinks
from pipeline.inference.likelihood import finish_fit, maximise
from pipeline.inference.montecarlo import Replication, summarise
from pipeline.inference.optimise import (
    Climb,
    Evaluation,
    best_climb,
    climb,
    from_residuals,
    from_scores,
    try_climb,
)
from pipeline.inference.parameters import Parameter, ParameterSpace
from pipeline.inference.results import AT_BOUND, UNIDENTIFIED, WEAK

RNG = np.random.default_rng(0)
X = np.column_stack([np.ones(800), RNG.normal(size=800), 300 * RNG.normal(size=800)])
Y = (RNG.random(800) < expit(X @ [0.3, -1.0, 0.002])).astype(float)
SPACE = ParameterSpace((Parameter("a"), Parameter("b"), Parameter("c", 0.01)))


def logit(x):
    def objective(theta):
        index = x @ theta
        scores = (Y - expit(index))[:, None] * x
        return from_scores(Y * index - np.logaddexp(0, index), scores, np.ones(len(Y)))

    return objective


@pytest.mark.parametrize("kind", ["nonrobust", "HC0", "cluster"])
def test_estimates_and_covariances_agree_with_statsmodels(kind):
    groups = np.arange(800) // (8 if kind == "cluster" else 1)
    keywords = (
        {"cov_kwds": {"groups": groups, "use_correction": False}} if kind == "cluster" else {}
    )
    theirs = sm.Logit(Y, X).fit(disp=0, cov_type=kind, **keywords)

    def meat(theta):
        return clustered_scores((Y - expit(X @ theta))[:, None] * X, groups)

    climbs = [climb(logit(X), SPACE, np.zeros(3), tolerance=1e-12)]
    fit = finish_fit(
        logit(X), SPACE, climbs, 800, score_covariance=None if kind == "nonrobust" else meat
    )
    assert fit.estimate == pytest.approx(theirs.params, rel=1e-5)
    assert fit.covariance == pytest.approx(theirs.cov_params(), rel=1e-4)
    assert fit.bic == pytest.approx(theirs.bic)


def test_unidentified_parameters_are_named_and_leave_the_rest_alone():
    x = np.column_stack([X, 2 * X[:, 1], np.zeros(800), 1e-3 * RNG.normal(size=800)])
    space = ParameterSpace(
        (*SPACE.parameters, Parameter("twin"), Parameter("idle"), Parameter("faint"))
    )
    fit = maximise(logit(x), space, [np.zeros(6)], 800)
    assert fit.noted(UNIDENTIFIED) == ["b", "twin", "idle"]
    assert fit.noted(WEAK) == ["faint"]
    assert fit.weak_directions == (("faint",),)
    assert np.isnan(fit.std_error).tolist() == [False, True, False, True, True, False]
    assert fit.std_error[0] == pytest.approx(
        sm.Logit(Y, x[:, [0, 1, 2, 5]]).fit(disp=0).bse[0], rel=1e-3
    )


def test_bounds_and_fixed_values_hold_and_are_noted():
    space = ParameterSpace((Parameter("a"), Parameter("b", lower=-0.5), Parameter("c", 0.01)))
    fit = maximise(logit(X), space.fixing({"c": 0.001}), [np.zeros(3)], 800)
    assert fit.notes == ("", AT_BOUND, "fixed in the settings")
    theirs = sm.Logit(Y, X[:, :1], offset=X[:, 1:] @ [-0.5, 0.001]).fit(disp=0)
    assert fit.estimate == pytest.approx([theirs.params[0], -0.5, 0.001], abs=1e-4)
    with pytest.raises(SettingsError, match="Did you mean 'c'"):
        space.fixing({"cc": 1})


def test_a_curved_valley_is_climbed_and_a_cap_is_an_error():
    def rosenbrock(p):
        residuals = np.array([100 * (p[1] - p[0] ** 2), 1 - p[0]])
        return from_residuals(residuals, np.array([[-200 * p[0], 100], [-1, 0]]))

    space = ParameterSpace((Parameter("x"), Parameter("y")))
    assert climb(rosenbrock, space, np.array([-1.2, 1])).point == pytest.approx([1, 1], abs=1e-3)
    with pytest.raises(ConvergenceError, match="did not converge in 3 steps"):
        climb(rosenbrock, space, np.array([-1.2, 1]), max_iterations=3)


def test_a_climb_that_stalls_on_a_kink_ends_only_if_that_is_allowed():
    def tent(x):
        return Evaluation(-0.5 * abs(x[0]), np.array([-0.5 if x[0] >= 0 else 0.5]), np.eye(1))

    space = ParameterSpace((Parameter("x", 1.0),))
    with pytest.raises(ConvergenceError, match=r"promises 0\.12"):
        climb(tent, space, np.array([0.7]))
    found = climb(tent, space, np.array([0.7]), stalled_tolerance=0.2)
    assert (found.point[0], found.residual) == pytest.approx((0, 0.125), abs=1e-4)


def test_a_lower_optimum_is_not_reported_while_an_unfinished_start_stands_higher():
    stopped = try_climb(logit(X), SPACE, np.zeros(3), max_iterations=2)
    assert best_climb([stopped, Climb(np.zeros(3), 0.0, 0.0, 1)]).value == 0
    with pytest.raises(ConvergenceError, match="is not the optimum"):
        best_climb([stopped, Climb(np.zeros(3), -900.0, 0.0, 1)])


def test_draws_have_the_covariance_even_when_it_is_singular():
    covariance = np.array([[1e-10, 5e-5, 0], [5e-5, 100, 0], [0, 0, 0]])
    draws = draw_parameters(np.ones(3), covariance, 40_000, np.random.default_rng(0))
    assert np.cov(draws.T) == pytest.approx(covariance, rel=0.05, abs=1e-20)


def test_monte_carlo_summary_counts_only_intervals_that_exist():
    cases = [(1.0, 1.0), (3.0, 1.0), (2.0, np.nan)]
    summary = summarise(
        [Replication(("a",), np.zeros(1), np.array([e]), np.array([s])) for e, s in cases]
    )
    assert (summary["bias"][0], summary["coverage"][0], summary["intervals"][0]) == (2, 0.5, 2)
    assert summary["rmse"][0] == pytest.approx(np.sqrt(14 / 3))


def test_errors_across_kinks_see_past_a_ripple_that_misleads_the_slopes():
    space, precision = ParameterSpace((Parameter("a"), Parameter("b"))), np.array([[4, 1], [1, 2]])

    def height(point):
        return -0.5 * point @ precision @ point - 0.01 * np.abs(np.sin(50 * point)).sum()

    def misleading(point):
        return Evaluation(height(point), np.zeros(2), np.diag([16.0, 3.0]))

    end = Climb(np.zeros(2), 0.0, 0.0, 1)
    fit = finish_fit(misleading, space, [end], 100, hessian=False)
    wide = errors_across_kinks(fit, space, height)
    assert wide.covariance == pytest.approx(np.linalg.inv(precision), rel=0.1)


@pytest.mark.parametrize("ceiling", [np.inf, 1 + 1e-8])
def test_one_sided_errors_hold_along_a_weak_direction_and_beside_a_bound(ceiling):
    curvature = np.array([[1e8, 1e8 - 1], [1e8 - 1, 1e8]])

    def objective(theta):
        assert theta.max() <= ceiling
        gap = np.expm1(theta - 1)
        slope = -np.exp(theta - 1) * (curvature @ gap)
        return Evaluation(-0.5 * gap @ curvature @ gap, slope, 1.3 * curvature)

    space = ParameterSpace(tuple(Parameter(name, 1, 2 - ceiling, ceiling) for name in "ab"))
    fit = finish_fit(objective, space, [Climb(np.ones(2), 0, 0, 1)], 1, one_sided=True)
    assert fit.errors_from == "the Hessian"
    assert fit.covariance == pytest.approx(np.linalg.inv(curvature), rel=1e-2)
