from dataclasses import replace

import numpy as np
import pytest

from pipeline.inference.results import AT_BOUND, UNIDENTIFIED
from pipeline.numerics.derivatives import jacobian
from pipeline.studies.ebooks.demand import books
from pipeline.studies.ebooks.demand.aggregates import aggregate_residuals
from pipeline.studies.ebooks.demand.criterion import build_criterion
from pipeline.studies.ebooks.demand.device import perfect_foresight, solve_adoption
from pipeline.studies.ebooks.demand.doubt import parameter_draws
from pipeline.studies.ebooks.demand.estimator import fit_model
from pipeline.studies.ebooks.demand.implied import shifted
from pipeline.studies.ebooks.demand.micro import Micro
from pipeline.studies.ebooks.demand.panel import Panel, collapse
from pipeline.studies.ebooks.demand.sampling import draw_sample
from pipeline.studies.ebooks.demand.solution import Demand
from pipeline.studies.ebooks.demand.starts import choose_segments


def sample(demand, size, seed=0):
    return draw_sample(demand, size, 2, 3000, 0.02, np.random.default_rng(seed))


@pytest.mark.parametrize(
    ("prints", "ebooks", "sd"), [(-1.5, 2.0, 2.3), (9.0, 10.5, 2.3), (1.2, 0.4, 0.6)]
)
def test_quantities_and_surplus_agree_with_simulated_readers(prints, ebooks, sd):
    x = np.random.default_rng(0).normal([prints, ebooks], sd, (1_000_000, 2))
    best, digital = x.max(axis=1), x[:, 1] > x[:, 0]
    draws = [
        np.floor(x[:, 0]) * (x[:, 0] >= 1),
        x[:, 0] ** 2 * (x[:, 0] >= 1),
        np.floor(best) * (best >= 1) * ~digital,
        np.floor(best) * (best >= 1) * digital,
        best**2 * (best >= 1),
        (best >= 1) * ~digital,
    ]
    ours = books.expectations(np.array(prints), np.array(ebooks), sd)[:, 0]
    assert (np.abs(ours - np.mean(draws, axis=1)) < 4 * np.std(draws, axis=1) / 1000).all()


def test_every_record_of_one_genre_has_its_simulated_frequency_and_they_sum_to_one(published):
    fields = {
        name: getattr(published.model.market, name)[:, :1]
        for name in ("print_price", "ebook_price")
    }
    market = published.model.facing(
        genres=("casual",), age=np.ones(1), income=np.ones(1), group_share=np.ones(1), **fields
    )
    model = replace(market, avid_segments=(("casual",),))
    values = dict(zip(published.model.names, published.parameters, strict=True))
    demand = Demand(
        model,
        model.vector(
            values | {"segment_share.1": 0.3, "quality.avid": -0.3, "initial_owners": 0.1}
        ),
    )
    cells = collapse(sample(demand, 500_000).panel, linked=True)
    expected = 100_000 * np.exp(Micro(demand.model, cells).scores(demand)[0])
    common = expected > 20
    deviations = (cells.counts - expected)[common] / np.sqrt(expected[common])
    assert np.abs(deviations).max() < 4.5
    assert deviations.std() == pytest.approx(1, abs=0.15)
    assert np.bincount(cells.cells[:, 1], expected) / 100_000 == pytest.approx(1, abs=5e-4)


def test_adoption_agrees_with_plain_value_iteration():
    prices, quality, alpha, discount = (
        np.array([3.0, 1.0, 2.0]),
        np.array([0, 0.1, 0.4, 0.5]),
        0.8,
        0.9,
    )
    flow = np.array([[0, *(quality[1:] + gain)] for gain in (-0.2, 0.1, 0.0)])
    value, chances = np.zeros(4), []
    for period in [2] * 400 + [1, 0]:
        keep = flow[period] + discount * value
        buy = keep[period + 1] - alpha * prices[period]
        value = np.logaddexp(keep, buy)
        chances.append(np.exp(buy - value))
    found = solve_adoption(
        flow[None, ..., None],
        np.array([[alpha]]),
        prices,
        perfect_foresight(prices),
        discount,
        np.zeros(1),
    )
    assert found.purchase[0, ..., 0] == pytest.approx(np.array(chances[:-4:-1]))
    assert found.opening[0, ..., 0].sum(axis=1) == pytest.approx(1)


@pytest.mark.parametrize(
    ("changes", "linked"),
    [({}, True), ({"quality_in_books": True}, False), ({"beliefs": "ar1"}, True)],
)
def test_gradient_agrees_with_finite_differences(published, settings, changes, linked):
    model = replace(published.model, **changes)
    values = dict(zip(published.model.names, published.parameters, strict=True))
    point = model.vector(values | {"ebook_quality_taste": 0.3, "initial_owners": 0.02})
    panel = sample(published, 3000).panel
    panel.occasions[::50, 4] = -1
    criterion = build_criterion(
        model, panel, settings.estimate.model_copy(update={"linked": linked})
    )
    found = criterion(point)
    numeric = jacobian(lambda at: criterion(at).value, point, 1e-6 * criterion.space.scale)
    assert (np.abs(found.gradient - numeric) < 1e-4 * np.sqrt(np.diag(found.information))).all()
    value, backwards = criterion.with_gradient(Demand(model, point))
    assert [value, *backwards] == pytest.approx([found.value, *found.gradient], abs=1e-6)


def test_a_quantity_far_in_the_tail_keeps_a_finite_likelihood(published):
    panel = sample(published, 500).panel
    panel.occasions[0, 3] = 400
    logs, scores = Micro(published.model, collapse(panel, linked=True)).scores(published)
    assert np.isfinite(scores).all()
    assert -20_000 < logs.min() < -10_000


@pytest.fixture(scope="module")
def other(published):
    """Far from the paper: more avid readers, less noise, and a dearer, better device."""
    values = dict(zip(published.model.names, published.parameters, strict=True)) | {
        "taste_sd": 1.5,
        "book_price.base": 0.3,
        "device_price.base": 0.012,
        "book_weight": 40,
        "quality.general": -0.1,
        "quality_trend.general": 0.05,
        "quality.avid": -0.4,
        "owner_loyalty": -0.3,
        "segment_share.1": 0.15,
        "segment_share.2": 0.08,
        "segment_share.3": 0.05,
    }
    values |= {f"taste_low.{genre}": 5.0 for genre in published.model.market.genres}
    values |= {f"taste_high.{genre}": 12.0 for genre in published.model.market.genres}
    return Demand(published.model, published.model.vector(values))


def test_table_4_is_recovered_at_parameters_that_are_not_the_papers(other, settings):
    panel = sample(other, 20_000).panel
    assert set(choose_segments(panel, other.model.market.genres, 4)) == set(
        other.model.avid_segments
    )
    fit = fit_model(
        other.model,
        panel,
        settings.estimate.model_copy(update={"starts": 2}),
        np.random.default_rng(1),
    )
    misses = ((fit.estimate - other.parameters) / fit.std_error)[:-1]
    assert np.abs(misses).max() < 3.5
    assert 0.5 < np.sqrt(np.mean(misses**2)) < 1.5
    assert fit.std_error[fit.names.index("device_price.base")] < 0.002
    assert np.ptp(fit.start_values) < 1e-3


def test_exact_aggregates_hold_and_carry_their_sampling_error(other, settings):
    panel = sample(other, 6000).panel
    panel = Panel(**vars(panel) | {"offline_sales": np.full_like(panel.offline_sales, np.nan)})
    chosen = settings.estimate.model_copy(update={"starts": 1, "aggregates": "exact"})
    fit = fit_model(other.model, panel, chosen, np.random.default_rng(1))
    residuals = aggregate_residuals(
        Demand(other.model, fit.estimate), build_criterion(other.model, panel, chosen).aggregates
    )
    assert np.abs(residuals[:, 0]).max() < 1e-3
    # Fitted penetration equals the survey's, so it is exactly as uncertain.
    assert np.diag(residuals[:, 1:] @ fit.covariance @ residuals[:, 1:].T) == pytest.approx(
        1, abs=0.05
    )


def test_what_flat_prices_cannot_identify_is_named(published, settings):
    flat = {name: np.full((5, 3), 12.0) for name in ("print_price", "ebook_price")}
    model = published.model.facing(**flat, income=np.ones(9))
    demand = shifted(Demand(model, published.parameters), "quality.general", 0.3)
    fit = fit_model(
        model,
        sample(demand, 8000).panel,
        settings.estimate.model_copy(update={"starts": 1}),
        np.random.default_rng(0),
    )
    assert {"book_price.base", "book_price.income", "taste_low.casual"} <= set(
        fit.noted(UNIDENTIFIED)
    )
    assert "taste_sd" not in fit.noted(UNIDENTIFIED)
    assert "segment_share.3" in fit.noted(AT_BOUND)


def test_draws_of_a_weak_fit_adopt_as_the_fit_does(published):
    model, names = published.model, published.model.names
    along, waiting = model.design.unit("book_weight") * 12, published.population[:, :, -1, 0, 1:]
    for name, segments in (("quality.avid", slice(3)), ("quality.general", slice(3, 4))):
        slopes = waiting[:, segments].sum(axis=(0, 1))
        along -= model.design.unit(name) * (slopes @ along) / slopes[names.index(name)]
    covariance = np.outer(along, along) + 1e-10 * np.diag([n.startswith("quality.") for n in names])
    draws = parameter_draws(model, published.parameters, covariance, 20, np.random.default_rng(0))
    weights = draws[:, names.index("book_weight")]
    assert weights.min() > 0 and weights.max() > 5 * weights.min()
    owners = [Demand(model, draw).penetration[-1, 0] for draw in draws]
    assert owners == pytest.approx([published.penetration[-1, 0]] * 20, rel=0.02)
