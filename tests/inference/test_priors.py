from functools import partial

import numpy as np
import pytest
from scipy.special import expit

from pipeline.errors import ConvergenceError
from pipeline.inference.draws import draw_within
from pipeline.inference.langevin import langevin_chain
from pipeline.inference.likelihood import maximise
from pipeline.inference.optimise import Evaluation, from_residuals
from pipeline.inference.parameters import Parameter, ParameterSpace
from pipeline.inference.priors import Priors, fall_back, is_thin, near, share, times
from pipeline.inference.results import BY_PRIOR, UNIDENTIFIED

SPACE = ParameterSpace((Parameter("level"), Parameter("price")))
PRIORS = Priors(SPACE, [near("level", 0, 10, "small"), times("price", -1, "an elasticity near 1")])


def fitted(log_price):
    design = np.column_stack([np.ones(len(log_price)), log_price])
    sales = design @ [3, -2] + np.random.default_rng(0).standard_normal(len(design))

    def objective(point):
        return from_residuals(design @ point - sales, design)

    plain = partial(maximise, objective, SPACE, [np.zeros(2)], len(design))
    return plain(), fall_back(
        plain,
        lambda fit: is_thin(fit, SPACE, [{"price": 1}]),
        lambda: PRIORS.attribute(maximise(PRIORS.on(objective), SPACE, [np.zeros(2)], 400)),
    )


def test_well_identified_estimates_do_not_move():
    plain, final = fitted(np.linspace(-1, 1, 400))
    assert (final.estimate == plain.estimate).all()
    assert final.noted(BY_PRIOR) == []


def test_the_prior_decides_and_is_named_only_where_the_likelihood_is_flat():
    final = fitted(np.zeros(400))[1]
    assert final.noted(BY_PRIOR) == final.noted(UNIDENTIFIED) == ["price"]
    assert final.estimate == pytest.approx([3, -1], abs=0.1)
    assert final.std_error == pytest.approx([0.05, 1], rel=0.01)
    assert "weak prior decided: price" in final.warnings()[0]


def test_a_failed_fit_falls_back():
    def fail():
        raise ConvergenceError("no")

    assert fall_back(fail, bool, lambda: "with priors") == "with priors"


@pytest.mark.parametrize("prior", [times("x", -2, ""), times("x", 3, ""), share("x", 0.2, "")])
@pytest.mark.parametrize("value", [-0.5, 0.3, 1.5])
def test_slopes_agree_with_differences(prior, value):
    above, below = (prior.residual(value + step)[0] for step in (1e-6, -1e-6))
    assert prior.residual(value)[1] == pytest.approx((above - below) / 2e-6, rel=1e-5)


def test_draws_keep_inside_bounds_without_piling_on_them():
    estimate, lower, upper = np.array([[5, 0.1, -0.1, 0.9], [0, 0, -np.inf, 0], [9, np.inf, 0, 1]])
    draws = draw_within(estimate, 0.01 * np.eye(4), lower, upper, 4000, np.random.default_rng(0))
    assert ((draws > lower) & (draws < upper)).all()
    assert np.median(draws, axis=0) == pytest.approx(estimate, abs=1e-3)
    assert draws[:, 0].std() == pytest.approx(0.1, rel=0.05)
    assert np.log(draws[:, 1]).std() == pytest.approx(1, rel=0.05)


def test_langevin_chains_follow_a_likelihood_that_is_flat_on_one_side():
    """No event in 20 trials at a logit rate, under a normal prior: against quadrature."""
    space = ParameterSpace((Parameter("rate"),))

    def likelihood(point):
        chance = expit(point)
        return Evaluation(
            20 * np.log1p(-chance[0]), -20 * chance, 20 * np.diag(chance * (1 - chance))
        )

    posterior = Priors(space, [near("rate", 0, 5, "")]).on(likelihood)
    draws = langevin_chain(posterior, space, np.array([-4.0]), 4000, 0)[:, 0]
    grid = np.linspace(-25, 5, 3001)
    mass = np.cumsum(expit(-grid) ** 20 * np.exp(-(grid**2) / 50))
    exact = np.interp([0.05, 0.5, 0.95], mass / mass[-1], grid)
    assert np.quantile(draws, [0.05, 0.5, 0.95]) == pytest.approx(exact, rel=0.1)
