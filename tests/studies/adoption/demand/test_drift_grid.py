"""The compiled sweep beside plain arrays, on shapes that do not fill the lanes."""

from functools import reduce

import numpy as np
import pytest

from pipeline.numerics.quadrature import normal_nodes
from pipeline.studies.adoption.demand.drift_grid import DriftGrid, Resolution
from pipeline.studies.adoption.model import Environment, Levels, Tastes

HORIZON = 12
CASES = [((4, 3), 1, ()), ((2, 5, 1), 11, (("c", "a"),)), ((2, 3, 2, 2), 3, (("b", "a"),))]


def setting(nodes, types, needs, periods):
    rng, levels = np.random.default_rng(0), Levels(tuple("abcd"[: len(nodes)]), needs)
    drift, volatility = np.full(len(nodes), -0.05), rng.uniform(0.05, 0.2, len(nodes))
    path = 1 + rng.normal(drift, 2 * volatility, (periods, len(nodes))).cumsum(axis=0)
    flow = rng.normal(0, 0.5, (types, len(levels))) * (np.arange(len(levels)) > 0)
    grid = DriftGrid(Environment(levels, path, drift, volatility, 0.9), Resolution(nodes, HORIZON))
    return grid, Tastes(flow, rng.uniform(0.5, 2, (types, len(nodes))))


def lagrange(nodes, points):
    """[point, node]: the weights of the polynomial through the nodes."""
    return np.vander(points, len(nodes)) @ np.linalg.inv(np.vander(nodes))


@pytest.mark.parametrize("case", CASES)
def test_a_sweep_equals_induction_on_the_full_grid(case):
    grid, tastes = setting(*case, periods=1)
    environment, levels = grid.environment, grid.environment.levels
    axes, (shocks, weights) = [normal_nodes(count)[0] for count in case[0]], normal_nodes(9)
    standard = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(axes))
    stay = np.repeat(tastes.flow[..., None] / 0.1, len(standard), axis=2)
    for t in range(HORIZON, 0, -1):
        price = environment.log_price[0] + t * environment.drift
        price = price + environment.volatility * np.sqrt(t + 1) * standard
        value = stay[:, None] - np.einsum("lmc,kc,pc->klmp", levels.adds, tastes.sensitivity, price)
        best = np.logaddexp.reduce(np.where(levels.reachable[..., None], value, -np.inf), axis=2)
        moves = [
            np.array([weights @ lagrange(x, (at * t**0.5 + shocks) / (t + 1) ** 0.5) for at in x])
            for x in axes
        ]
        stay = tastes.flow[..., None] + 0.9 * best @ reduce(np.kron, moves).T
    centre = reduce(np.kron, [lagrange(x, np.zeros(1))[0] for x in axes])
    assert grid(tastes, False)[:, 0, :, 0] == pytest.approx(stay @ centre, abs=1e-10)


@pytest.mark.parametrize("case", CASES)
def test_types_and_sweeps_do_not_disturb_each_other_and_slopes_are_differences(case):
    grid, tastes = setting(*case, periods=17)
    found, levels = grid(tastes, True), tastes.flow.shape[1]
    assert found.shape == (case[1], 17, levels, levels + len(case[0]))
    alone = grid(Tastes(tastes.flow[-1:], tastes.sensitivity[-1:]), False)
    assert np.array_equal(found[-1:, ..., :1], alone)
    for slot, step in enumerate(1e-5 * np.eye(found.shape[-1])[1:], 1):
        up, down = (
            grid(Tastes(tastes.flow + s[:levels], tastes.sensitivity + s[levels:]), False)[..., 0]
            for s in (step, -step)
        )
        assert np.abs(found[..., slot] - (up - down) / 2e-5).max() < 1e-6
