from dataclasses import replace

import numpy as np
import pytest
from scipy.interpolate import CubicSpline

from pipeline.numerics.logsum import log_sum
from pipeline.numerics.quadrature import normal_nodes
from pipeline.studies.adoption.demand.drift_grid import DriftGrid, Resolution, refine
from pipeline.studies.adoption.demand.multigrid import Multigrid
from pipeline.studies.adoption.demand.population import Demand
from pipeline.studies.adoption.demand.specification import Specification
from pipeline.studies.adoption.model import (
    Levels,
    Tastes,
    expected_moves,
    log_probabilities,
    move_probabilities,
)
from pipeline.studies.adoption.supply import scenarios

FINE = Resolution((5, 7, 3), 60)


def solved(environment, tastes, resolution=FINE):
    return move_probabilities(environment, tastes, DriftGrid(environment, resolution))


def test_table_1(world):
    levels = world.environment.levels
    moves = dict(
        zip(levels.numbers, (list(levels.numbers[r]) for r in levels.reachable), strict=True)
    )
    assert moves == {
        0: [0, 1, 2, 4, 5, 7],
        1: [1, 4, 5, 7],
        2: [2, 4, 7],
        4: [4, 7],
        5: [5, 7],
        7: [7],
    }
    assert list(levels.pairs) == [("camera", "pc"), ("camera", "printer")]


def test_a_chain_of_prerequisites_leaves_only_the_free_categorys_pairs():
    levels = Levels(("a", "b", "c", "d"), (("b", "a"), ("c", "b")))
    assert len(levels) == 8
    assert list(levels.pairs) == [("a", "d"), ("b", "d"), ("c", "d")]


def stationary_values(environment, flow, sensitivity):
    """The oracle: value iteration on a fixed box, with cubic splines and quadrature."""
    levels, (shocks, weights) = environment.levels, normal_nodes(15)
    axes = [np.linspace(-12, 2, 36), np.linspace(-13, 3, 36), np.linspace(-16, 4, 6)]
    splines = [CubicSpline(axis, np.eye(len(axis))) for axis in axes]
    expect = [
        np.einsum(
            "isj,s->ij", spline(np.clip(x[:, None] + mu + sigma * shocks, x[0], x[-1])), weights
        )
        for spline, x, mu, sigma in zip(
            splines, axes, environment.drift, environment.volatility, strict=True
        )
    ]
    prices = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1) * sensitivity
    stay = np.ones((len(levels), *prices.shape[:-1])) * flow[:, None, None, None] / 0.1
    for level in reversed(range(len(levels) - 1)):
        moves = np.flatnonzero(levels.reachable[level])[1:]
        leave = log_sum(np.stack([stay[m] - prices @ levels.adds[level, m] for m in moves]), axis=0)
        for _ in range(80):
            best = np.logaddexp(stay[level], leave)
            for matrix in expect:
                best = np.tensordot(best, matrix, (0, 1))
            stay[level] = flow[level] + 0.9 * best
    at_path = [spline(x) for spline, x in zip(splines, environment.log_price.T, strict=True)]
    return np.einsum("lijk,ti,tj,tk->tl", stay, *at_path, optimize=True)


def test_the_drift_grid_agrees_with_a_stationary_spline_solver(world):
    environment, tastes = world.environment, world.specification.tastes(world.theta)
    stay = np.stack(
        [stationary_values(environment, *one) for one in zip(*vars(tastes).values(), strict=True)]
    )
    oracle = np.exp(log_probabilities(environment, tastes, stay))
    grid, residual = refine(environment, tastes, 1e-4)
    assert residual <= 1e-4
    assert np.abs(move_probabilities(environment, tastes, grid) - oracle).max() < 5e-4


def test_the_papers_solver_approaches_ours_where_its_points_are_dense(world):
    levels = Levels(("camera", "printer"), (("printer", "camera"),))
    base = world.environment
    environment = replace(
        base,
        levels=levels,
        log_price=base.log_price[:, 1:],
        drift=base.drift[1:],
        volatility=base.volatility[1:],
    )
    tastes = Tastes(np.array([[0, 0.2, 0.5]]), np.array([[1.0, 0.8]]))
    ours = solved(environment, tastes, Resolution((7, 7), 60))
    few, many = (
        np.abs(move_probabilities(environment, tastes, Multigrid(environment, n, 0)) - ours).max()
        for n in (32, 1024)
    )
    assert many < min(0.03, few / 2)


def test_a_path_far_from_the_expected_drift_is_solved_as_if_period_by_period(world):
    tastes = world.specification.tastes(world.theta)
    longer = scenarios.extended(world.environment, np.random.default_rng(0).normal(size=(10, 3)))
    path = scenarios.flattened(longer, 0, 0.5, path=True, belief=False)
    each = [solved(replace(path, log_price=x[None]), tastes) for x in path.log_price]
    assert solved(path, tastes) == pytest.approx(np.concatenate(each, axis=1), abs=2e-4)


@pytest.mark.parametrize("count", [2, 3, 4])
def test_zero_complementarity_makes_categories_exactly_independent(world, count):
    rng, base = np.random.default_rng(count), world.environment
    columns = np.arange(count) % 3
    flow, sensitivity = rng.normal(0, 0.5, count), rng.uniform(0.5, 2, count)

    def probabilities(chosen, complementarity=0.0):
        levels, used = Levels(tuple("abcd"[c] for c in chosen)), columns[chosen]
        environment = replace(
            base,
            levels=levels,
            log_price=base.log_price[:, used],
            drift=base.drift[used],
            volatility=base.volatility[used],
        )
        flows = levels.owned @ flow[chosen] + complementarity * levels.owned.all(axis=1)
        tastes = Tastes(flows[None], sensitivity[None, chosen])
        return levels.owned, solved(environment, tastes, Resolution((3,) * len(chosen), 40))[0]

    owned, joint = probabilities(list(range(count)))
    product = np.ones_like(joint)
    for c, own in enumerate(owned.T.astype(int)):
        product *= probabilities([c])[1][:, own[:, None], own]
    assert joint == pytest.approx(product, abs=1e-12)
    assert np.abs(probabilities(list(range(count)), 0.3)[1] - product).max() > 0.01


def test_the_price_unit_is_absorbed_by_the_intercepts(world):
    environment, tastes = world.environment, world.specification.tastes(world.theta)
    shift = np.log([1000, 0.01, 7])
    moved = replace(environment, log_price=environment.log_price + shift)
    flow = tastes.flow + 0.1 * (tastes.sensitivity * shift) @ environment.levels.owned.T
    # The end of the recursion is not invariant, so it is put far away.
    far = Resolution((3, 3, 2), 300)
    assert solved(moved, replace(tastes, flow=flow), far) == pytest.approx(
        solved(environment, tastes, far), abs=1e-9
    )


def test_myopic_households_follow_a_static_logit(world):
    environment = replace(world.environment, discount=0.0)
    tastes = world.specification.tastes(world.theta)
    gain = tastes.flow[:, 5, None] - tastes.flow[:, 4, None]
    gain = gain - tastes.sensitivity[:, 1, None] * environment.log_price[:, 1]
    assert solved(environment, tastes)[:, :, 4, 5] == pytest.approx(1 / (1 + np.exp(-gain)))


def test_drawn_households_make_the_expected_moves(world):
    sample = replace(world, households=40_000).draw(np.random.default_rng(1))
    specification = world.specification
    prior = np.exp(specification.log_prior(world.theta, sample.demographics))
    probability = solved(world.environment, specification.tastes(world.theta))
    expected = expected_moves(probability, specification.type_counts(prior, sample.high)).sum(
        axis=0
    )
    miss = sample.moves(world.environment.levels) - expected
    assert np.abs(miss / np.sqrt(expected + 1)).max() < 4


@pytest.fixture
def demand(world):
    return Demand(world.specification, world.theta, np.repeat([608, 237, 394], 2) / 2)


def test_tables_10_and_11_without_the_camera_printer_term(world, demand, defaults):
    dropped = scenarios.without_pair(demand, ("camera", "printer"))
    mean = scenarios.mean_adoption(world.environment, dropped, defaults.solver)
    assert mean[1, 1] == pytest.approx(mean[4, 1], abs=1e-10)
    assert mean[1, 2] == pytest.approx(mean[3, 2], abs=1e-10)


def test_an_experiment_that_changes_nothing_equals_the_baseline(world, demand, defaults):
    environment = world.environment
    same = scenarios.flattened(environment, 0, 1.0, path=True, belief=True)
    bought = scenarios.forecast([environment, same], demand, defaults.solver)
    assert np.array_equal(*bought)
    assert not scenarios.price_cut_effects(environment, 2, 0.0, demand, defaults.solver).any()


def test_a_surprise_cut_borrows_from_later_sales_and_lifts_complements(world, demand, defaults):
    pc_cut = scenarios.price_cut_effects(world.environment, 2, 0.1, demand, defaults.solver)[0]
    assert not pc_cut[:2].any()
    assert (pc_cut[2] > 0).all()
    assert (pc_cut[3:, 0] < 0).all()


def test_segment_terms_load_on_their_own_segment(world):
    specification = Specification(world.environment.levels, 2, segment_prices=True)
    tastes = specification.tastes(specification.vector({"price.camera.segment2": -3.0}))
    assert tastes.sensitivity.tolist() == [[0, 0, 0]] * 2 + [[0, 3, 0]] * 2
