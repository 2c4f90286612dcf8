"""The compiled solver, likelihood and demand against the oracle, in markets of many shapes."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import sparse
from scipy.special import softmax

from pipeline.errors import ConvergenceError, NonFiniteError
from pipeline.studies.razors.demand import solver
from pipeline.studies.razors.demand.flows import gathered
from pipeline.studies.razors.demand.likelihood import Structural
from pipeline.studies.razors.demand.paths import LEAST_CHANCE, REMEMBERED
from pipeline.studies.razors.demand.solver import solve, solve_again
from pipeline.studies.razors.model import Market, Panel, Starts
from pipeline.studies.razors.supply.demand import expected_sales

# Systems, the tied one, formats, refill sizes, the model's settings, and coefficients to set.
CASES = {
    "the smallest": (2, 0, 1, (1,), {"stock_cap": 2, "max_age": 2}, {}),
    "stocks that fill the lanes": (3, 2, 2, (1, 4), {"stock_cap": 15}, {}),
    "one stock more": (3, 1, 2, (3, 5), {"stock_cap": 16}, {"salvage": 3.0}),
    "packs above the cap": (2, 1, 3, (2, 9, 30), {"stock_cap": 8}, {}),
    "more packs than columns": (4, 3, 2, (1, 2, 3, 4, 6), {"stock_cap": 6, "max_age": 2}, {}),
    "large packs": (2, 0, 2, (4, 13, 25), {"stock_cap": 34, "max_age": 2}, {"price": -2.0}),
    "lasting blades": (2, 0, 2, (2, 5), {"max_age": 20}, {"retention.nondisposable": 2.5}),
    "myopic": (3, 0, 2, (2, 5), {"discount": 0.0}, {}),
    "loyal to a store": (2, 0, 2, (2, 5), {"discount": 0.99}, {"visit_persistence": 5.0}),
    "very sensitive to price": (3, 0, 2, (2, 5), {}, {"price": 3.5, "utility.s1": 4.0}),
}


def random_market(systems, tied, formats, sizes, rng):
    """Only the first format sells everything. Some sales cut one pack, and some several."""
    system = np.array([tied, *np.repeat(range(systems), len(sizes))])
    blades, razor = np.array([2, *sizes * systems]), np.arange(len(system)) == 0
    shelf = np.full((formats + 1, len(system) + 1), -1)
    prices, frequency = np.zeros((len(shelf), 4, shelf.shape[1])), np.zeros((len(shelf), 4))
    frequency[0, 0] = 1
    for k in range(1, len(shelf)):
        packs = rng.permutation(len(system))[: max(len(system) // k**2, 1)]
        slots, combinations = np.s_[1 : len(packs) + 1], 5 - k
        cuts = 1 - 0.3 * (rng.random((4, len(packs))) < 0.3)
        shelf[k, slots], prices[k, :, slots] = packs, (1 + blades[packs] ** 0.8) * cuts
        frequency[k, :combinations] = rng.dirichlet(np.ones(combinations))
    names = [tuple(f"{x}{i}" for i in range(n)) for x, n in (("s", systems), ("f", formats))]
    disposable = np.arange(systems) == (tied + 1) % systems
    return Market(
        names[0], disposable, tied, names[1], system, blades, razor, shelf, prices, frequency
    )


@pytest.fixture(scope="module", params=CASES)
def case(request, defaults, oracle):
    *shape, settings, coefficients = CASES[request.param]
    rng = np.random.default_rng(0)
    market = random_market(*shape, rng)
    model = defaults.model.model_copy(update={"stock_cap": 10, "max_age": 4, **settings})
    chosen = {"price": -0.5, "purchase": -2.0, "salvage": -2.0, **coefficients}
    draw = np.array([chosen.get(name, rng.normal(0, 0.5)) for name in market.names])
    ours = solve(market, model, draw, 1e-10)
    plain = oracle(market, model, ours.household)
    if not model.discount:  # nothing tells the oracle what to do with the blade
        plain.following = always_new(plain, market, model)
    return SimpleNamespace(market=market, model=model, draw=draw, ours=ours, plain=plain)


def always_new(plain, market, model):
    following = plain.following.copy()
    for (owner, system, _, spares), i in plain.index.items():
        for (k, slot), pack in np.ndenumerate(market.shelf):
            refill = pack >= 0 and market.system[pack] == system and not market.razor[pack]
            stock = spares + refill * market.blades[pack]
            if stock and (refill or slot == 0):
                following[k, slot, i] = plain.index[
                    owner, system, 0, min(stock - 1, model.stock_cap)
                ]
    return following


def random_panel(case, rng, households=60, weeks=2 * REMEMBERED + 3):
    """Gaps, and new prices every week, some of them below any that is expected."""
    market = case.market
    place = rng.integers(len(market.shelf), size=(households, weeks)).astype(np.uint8)
    prices = market.mean_prices * rng.uniform(0.6, 1.2, (weeks, *market.shelf.shape))
    prices[-3:] = prices[:3]
    system = rng.integers(len(market.systems), size=households)
    owner = (system == market.tied) | (rng.random(households) < 0.5)
    spares = rng.integers(case.model.stock_cap + 1, size=households)
    starts = Starts(system, owner, spares, np.zeros(households, int))
    return Panel(place, np.zeros_like(place), starts, prices, rng.random(place.shape) < 0.9)


def replay(case, panel, uniform=None):
    """The log likelihoods, last states and slots, which are drawn if there is a `uniform`."""
    plain, starts, slots = case.plain, panel.starts, panel.slot.copy()
    firsts = zip(starts.owner, starts.system, starts.spares, strict=True)
    state = np.array([plain.index[owner, system, 0, spares] for owner, system, spares in firsts])
    logs, rows = np.zeros(len(state)), np.arange(len(state))
    for week, (place, present) in enumerate(zip(panel.place.T, panel.present.T, strict=True)):
        outlay = case.ours.household.price * panel.prices[week, place]
        chances = softmax(plain.before_prices[place, :, state] - outlay, axis=1)
        if uniform is not None:
            slots[:, week] = (chances.cumsum(axis=1) < uniform[:, week, None]).sum(axis=1) * present
        logs += present * np.log(np.maximum(chances[rows, slots[:, week]], LEAST_CHANCE))
        state = np.where(present, plain.following[place, slots[:, week], state], state)
    return logs, state, slots


def test_the_values(case):
    assert case.ours.residual <= 1e-10
    if case.model.discount:
        assert case.ours.value == pytest.approx(case.plain.value, abs=1e-6)


def test_a_newton_step_is_exact_where_last_week_s_place_does_not_matter(case, monkeypatch):
    """A wrong Jacobian would only slow the solver, so from close by it is allowed one step."""
    draw, model = np.append(case.draw[:-1], 0.0), case.model
    near = solve(case.market, model, draw, 1e-10)
    monkeypatch.setattr(solver, "MAX_STEPS", 2)
    dearer = replace(case.market, prices=case.market.prices * (1 + 1e-8))
    moved = solve_again(near, dearer, model, 3e-11)
    assert not model.discount or np.abs(moved.value - near.value).max() > 1e-9


def test_a_solution_at_other_prices_is_the_same_from_either_start(case):
    market = case.market.scaled(np.tile([0.7, 1.6], (len(case.market.formats), 1)))
    before = case.ours.cells.copy()
    warm = solve_again(case.ours, market, case.model, 1e-10)
    assert warm.value == pytest.approx(solve(market, case.model, case.draw, 1e-10).value, abs=1e-6)
    assert (case.ours.cells == before).all()


def test_drawn_choices_and_their_likelihood(case):
    panel = random_panel(case, np.random.default_rng(1))
    model = Structural(case.market, case.model, panel, 1e-10)
    logs, states, slots = replay(case, panel, np.random.default_rng(2).random(panel.slot.shape))
    assert slots.any()
    assert (next(model.choices(case.draw[None], np.random.default_rng(2))) == slots).all()
    seen = Panel(panel.place, slots, panel.starts, panel.prices, panel.present)
    ours = next(Structural(case.market, case.model, seen, 1e-10).follow(case.draw[None]))
    assert ours[0] == pytest.approx(logs, abs=1e-5)
    assert (ours[1] == states).all()


def test_expected_sales_from_any_states_over_ten_years(case):
    market, plain, who = case.market, case.plain, case.ours.household
    rng, (places, states) = np.random.default_rng(3), plain.value.shape
    place, state = rng.integers(places, size=12), rng.integers(states, size=12)
    share, discounts = rng.dirichlet(np.ones(12)), 0.999 ** np.arange(520)
    ours, surplus = expected_sales(case.ours, gathered(place, state, share), discounts)

    chances = softmax(plain.before_prices[:, None] - who.price * market.prices[..., None], axis=2)
    chances *= market.frequency[..., None, None]
    k, _, i = np.indices(plain.following.shape)
    cells = (k * states + plain.following).ravel(), (k * states + i).ravel()
    moves = sparse.csr_array((chances.sum(axis=1).ravel(), cells), (places * states,) * 2)
    mass, time = np.zeros((2, places, states))
    np.add.at(mass, (place, state), share)
    if case.model.discount:
        assert surplus == pytest.approx(np.vdot(mass, plain.value) / who.price)
    for discount in discounts:
        here = who.visits.T @ mass
        time += discount * here
        mass = (moves @ here.ravel()).reshape(mass.shape)
    packs = np.einsum("kmsi,ki->kms", chances, time)
    expected = np.array([packs.sum(axis=1), (packs * market.prices).sum(axis=1)])
    assert expected[1].sum() > 1
    assert ours == pytest.approx(expected, rel=1e-4, abs=1e-7)


def test_a_solution_owes_nothing_to_earlier_ones_or_to_other_threads(world, defaults):
    draws = np.random.default_rng(0).normal(-0.5, 1, (12, len(world.market.names)))

    def value(draw):
        return solve(world.market, defaults.model, draw, 1e-3).value

    alone = [value(draw) for draw in draws]
    for name in ("price", "retention.disposable", "habit", "visit.mass"):
        with pytest.raises(NonFiniteError), np.errstate(invalid="ignore"):
            value(np.where(np.array(world.market.names) == name, np.nan, draws[0]))
    assert (value(draws[3]) == alone[3]).all()
    with ThreadPoolExecutor(3) as pool:
        together = list(pool.map(value, draws[::-1]))[::-1]
    assert all((a == b).all() for a, b in zip(alone, together, strict=True))


def test_the_cap_on_steps_is_an_error(world, defaults, monkeypatch):
    monkeypatch.setattr(solver, "MAX_STEPS", 2)
    with pytest.raises(ConvergenceError, match="residual"):
        solve(world.market, defaults.model, np.zeros(len(world.market.names)), 1e-6)
