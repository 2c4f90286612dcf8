from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from linearmodels.iv import IV2SLS
from scipy.optimize import least_squares

from pipeline.errors import SettingsError
from pipeline.inference.gmm import orthonormal
from pipeline.inference.results import BY_PRIOR
from pipeline.numerics.derivatives import jacobian
from pipeline.studies.consoles.demand.estimator import START_BOX, Problem, starting_points
from pipeline.studies.consoles.demand.full_fit import fit_full_model
from pipeline.studies.consoles.demand.instruments import console_rows, release_counts
from pipeline.studies.consoles.demand.specifications import SPECIFICATIONS
from pipeline.studies.consoles.paper import published
from pipeline.studies.consoles.stages import montecarlo

START = START_BOX.mean(axis=0)


def problem(world, grids, defaults, name, extra=None, **changes):
    settings = defaults.estimate.model_copy(update=changes)
    return Problem(world[0], SPECIFICATIONS[name], grids, settings, extra=extra)


def test_the_static_specification_equals_linearmodels(world, grids, defaults):
    market, static = world[0], problem(world, grids, defaults, "i")
    fit, catalogue = static.finish([static.search(START)]), market.catalogue
    base = market.installed[catalogue.month, catalogue.row_console]
    gamma = np.zeros_like(market.installed)
    np.add.at(gamma, (catalogue.month, catalogue.row_console), -np.log1p(-market.game_units / base))
    j, t = console_rows(market)
    outside = market.industry.households - market.console_units.sum(axis=1)
    block = static.blocks[0]
    peer = IV2SLS(
        np.log(market.console_units[t, j] / outside[t])[block.rows],
        None,
        np.column_stack([gamma[t, j], block.x])[block.rows],
        orthonormal(block.side.instruments(False, False)),
    ).fit(cov_type="robust")
    chosen = [fit.names.index(name) for name in ("software_weight", *block.names[1:])]
    assert fit.estimate[chosen] == pytest.approx(peer.params.to_numpy(), rel=1e-5)
    assert fit.std_error[chosen] == pytest.approx(peer.std_errors.to_numpy(), rel=1e-4)


def test_slopes_of_the_moments_equal_central_differences(world, grids, defaults):
    full = problem(world, grids, defaults, "iv", tolerance=1e-9, differenced_moments=True)
    end = full.optimum(START)
    assert np.abs(end.slopes[:, 4:].T @ end.moments).max() < 1e-3  # the rest is concentrated out

    def moments(vector):
        full.fixed = full.space.named(np.concatenate([vector, end.estimate[6:]]))
        return full._moments(vector[:4])

    expected = jacobian(moments, end.estimate[:6], 1e-4)
    assert (np.abs(end.slopes[:, :6] - expected).max(0) < 0.01 * np.abs(expected).max(0)).all()


def test_the_estimator_recovers_the_parameters(paper, grids, defaults):
    settings = defaults.estimate.model_copy(update={"starts": 1, "intervals": "wald"})
    scorer = partial(
        montecarlo._score, defaults.price, defaults.plan.model_copy(update={"draws": 4}), 1.0
    )
    found = montecarlo.experiment(paper, 1600, grids | {"path_pairs": 0}, settings, scorer, seed=0)
    assert found.plans[0]["earned"] > 0.5 * found.plans[0]["attainable"] > 0
    assert (np.abs(found.estimate - found.truth) < 3.5 * found.std_error).all()
    assert found.std_error[found.parameter.index("discount")] < 0.1


def test_the_ownership_ceiling_penalises_only_an_excess(world, grids, defaults, paper):
    ceiling = problem(world, grids, defaults, "iv", ownership="ceiling")
    truth = ceiling.searched.vector(published(paper))
    assert ceiling._moments(truth + np.array([0, 0, 0, 0.5]))[-1] == 0
    assert ceiling._moments(truth - np.array([0, 0, 0, 0.5]))[-1] > 1


def test_any_parameter_can_be_fixed_and_releases_have_no_effect(world, grids, defaults, paper):
    truth = published(paper)
    names = ("discount", "taste_sd", "software_weight", "complementarity", "hardware.price")
    fixed = {name: truth[name] for name in (*names, "software.persistence")}
    held = problem(world, grids, defaults, "releases", release_counts(world[0], 1e6), fixed=fixed)
    fit = held.finish([held.search(START)])
    assert {name: fit.values[name] for name in fixed} == fixed
    scores = (fit.estimate / fit.std_error)[["releases" in name for name in fit.names]]
    assert len(scores) == 36
    assert np.nanmedian(np.abs(scores)) < 1.2
    with pytest.raises(SettingsError, match="discount must lie between"):
        problem(world, grids, defaults, "iv", fixed={"discount": 1.0})


def test_prices_that_never_move_are_left_to_a_named_prior(world, grids, defaults):
    flat = replace(world[0], console_price=200.0 * world[0].industry.live)
    settings = defaults.estimate.model_copy(update={"intervals": "wald"})
    build = partial(Problem, flat, SPECIFICATIONS["iv"], grids | {"path_pairs": 0}, settings)
    fit = fit_full_model(build, starting_points(1, np.random.default_rng(0)))
    assert "hardware.price" in fit.noted(BY_PRIOR) and "software.price" not in fit.noted(BY_PRIOR)
    assert fit.values["hardware.price"] == pytest.approx(-2 / 200, rel=0.05)


def test_a_search_steered_by_rough_inversions_ends_at_the_exact_optimum(world, grids, defaults):
    rough, exact = (problem(world, grids, defaults, "ii", tolerance=1e-10) for _ in range(2))
    fit, free = rough.finish([rough.search(START)]), exact.searched.free

    def moments(values):
        theta = fit.estimate[:4].copy()
        theta[free] = values
        return exact._moments(theta)

    bounds = exact.searched.lower[free], exact.searched.upper[free]
    peer = least_squares(moments, fit.estimate[:4][free], bounds=bounds, diff_step=1e-5, ftol=1e-8)
    assert -fit.value == pytest.approx(peer.cost, abs=1e-3)
    assert (np.abs(fit.estimate[:4][free] - peer.x) < 0.05 * fit.std_error[:4][free]).all()
