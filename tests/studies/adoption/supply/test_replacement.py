"""The implications of Section 2.2.1."""

import numpy as np
import pandas as pd
import pytest

from pipeline.numerics.dynamic import solve_logit_program
from pipeline.studies.adoption.supply.replacement import (
    FRONTIER,
    KEEP,
    OLDER,
    Ladder,
    compare_cases,
)


@pytest.fixture(scope="module")
def small(defaults):
    return defaults.replacement.model_copy(update={"top_rung": 8})


@pytest.fixture(scope="module")
def cases(small):
    return pd.DataFrame(compare_cases(small)[0]).set_index("case")


def solve(settings, curvature=0.0, **changes):
    return Ladder(settings.model_copy(update=changes), curvature).solve()[0]


def one_category(s):
    """The oracle: one ladder as a finite program, written out state by state."""
    frontiers, rungs = range(s.first_rung, s.top_rung + 1), range(s.top_rung + 1)
    states = [(f, q) for f in frontiers for q in rungs]
    utility, transition = np.zeros((3, len(states))), np.zeros((3, len(states), len(states)))
    for i, (f, q) in enumerate(states):
        price = s.frontier_price * s.price_decay ** (f - s.first_rung)
        for a, (held, paid) in enumerate(
            [(q, 0), (f, price), (f - s.lag, s.older_price_share * price)]
        ):
            utility[a, i] = (held > 0) * (s.intercept + s.quality_value * held) - paid
            for later, p in ((f, 1 - s.innovation), (min(f + 1, s.top_rung), s.innovation)):
                for kept, w in ((held, 1 - s.depreciation), (held - (held > 1), s.depreciation)):
                    transition[a, i, states.index((later, kept))] += p * w
    policy = solve_logit_program(utility, transition, s.discount).probability
    return policy, np.einsum("as,ast->st", policy, transition)


def test_without_complementarity_the_model_is_two_separate_ones(small):
    settings = small.model_copy(update={"complementarity": 0.0, "depreciation": 0.2})
    ladder = Ladder(settings, 0.0)
    joint, (alone, moves) = ladder.solve()[0], one_category(settings)
    alone = alone.reshape(3, 6, 9)
    assert np.abs(joint - np.einsum("afq,bgr->abfgqr", alone, alone)).max() < 1e-7
    shares = np.linalg.matrix_power(moves, 7)[0].reshape(6, 9)
    assert np.abs(ladder.simulate(joint)[7] - np.einsum("fq,gr->fgqr", shares, shares)).max() < 1e-7


def test_constant_complementarity_speeds_the_second_adoption_and_not_replacement(small):
    none, constant = solve(small, complementarity=0.0), solve(small)
    assert (constant[KEEP, ..., 0, 1:].sum(axis=0) < none[KEEP, ..., 0, 1:].sum(axis=0)).all()
    assert np.abs(constant - none)[..., 1:, 1:].max() < 1e-7


def test_rising_complementarity_matters_more_for_adoption_as_quality_grows(small):
    def lift(rung):
        frontier = rung - small.first_rung
        keeps = [p[KEEP, :, frontier, frontier, 0, rung].sum() for p in (rising, none)]
        return np.diff(np.log(np.divide(keeps, np.subtract(1, keeps))))[0]

    none, rising = solve(small, complementarity=0.0), solve(small, 1.0)
    assert 0 < lift(small.first_rung) < lift(small.top_rung)


def test_rising_complementarity_speeds_replacement_most_for_owners_of_both(cases):
    gain = cases.loc[["concave", "convex"]] / cases.loc["constant"]
    assert (gain["replacement_owning_one"] > 1).all()
    assert (gain["replacement_owning_both"] > gain["replacement_owning_one"]).all()


def test_convex_complementarity_sells_the_most_frontier_pairs(cases):
    assert cases["frontier_pairs"].idxmax() == "convex"


def test_those_who_value_quality_more_choose_the_frontier_more(small):
    low, high = (solve(small, quality_value=v)[..., 0, 0].sum(axis=1) for v in (0.1, 0.3))
    assert (high[FRONTIER] / high[OLDER] > low[FRONTIER] / low[OLDER]).all()


def test_a_bundle_discount_makes_joint_purchases_likelier(small):
    plain, bundled = solve(small), solve(small, bundle_discount=0.2)
    assert (bundled[1:, 1:, ..., 0, 0] > plain[1:, 1:, ..., 0, 0]).all()
