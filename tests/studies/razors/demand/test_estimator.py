import numpy as np
import pytest
from scipy.special import softmax

from pipeline.errors import SettingsError
from pipeline.inference.results import BY_PRIOR
from pipeline.numerics.tasks import in_turn
from pipeline.studies.razors.demand.estimator import estimate
from pipeline.studies.razors.demand.static import ReducedForm, StaticLogit
from pipeline.studies.razors.settings import Simulate

FAR = {"mean.price": -2.5, "sd.price": 1.0, "mean.utility.mach": -3.0, "mean.visit.club": 3.0}


@pytest.fixture(scope="module")
def model(defaults):
    return defaults.model.model_copy(update={"stock_cap": 24, "max_age": 4})


@pytest.fixture(scope="module")
def panel(world, model):
    return world.draw(model, Simulate(buyers=250, weeks=40), np.random.default_rng(0))


def fit(world, panel, model, defaults, **changes):
    settings = defaults.estimate.model_copy(update={"visit_draws": 2048, "start": FAR, **changes})
    return estimate(world.market, panel, model, settings, 0, in_turn)


def test_recovery_from_a_proposal_far_from_the_truth(world, panel, model, defaults):
    found = fit(world, panel, model, defaults, rounds=(256,) * 7 + (1024,))
    miss = found.fit.estimate - [world.truth[name] for name in found.fit.names]
    by_name = dict(zip(found.fit.names, miss, strict=True))
    assert max(abs(by_name[name]) for name in FAR) < 0.6
    assert np.mean(np.abs(miss) < 2 * found.fit.std_error) > 0.8
    assert np.median(found.fit.std_error / found.plain_errors) > 1


def test_the_one_shot_sampler_fails_from_that_proposal(world, panel, model, defaults):
    """No bound is to blame: the search may reach every true value."""
    found = fit(world, panel, model, defaults, sampler="one_shot", rounds=(256,))
    space = found.tastes.space
    truth = space.vector(world.truth)
    assert ((space.lower < truth) & (truth < space.upper)).all()
    assert abs(found.fit.values["mean.price"] - world.truth["mean.price"]) > 0.6


def test_a_thin_sample_falls_back_on_priors_that_it_names(world, panel, model, defaults):
    found = fit(world, panel.take(np.arange(12)), model, defaults, rounds=(64, 64, 128), start={})
    assert found.fit.used_priors
    assert {"mean.salvage", "sd.salvage"} <= set(found.fit.noted(BY_PRIOR))
    errors = dict(zip(found.fit.names, found.fit.std_error, strict=True))
    assert 1 < errors["mean.salvage"] <= 2 + 1e-9  # no wider than its prior


def test_fixed_parameters_stay_and_bad_ones_are_refused(world, panel, model, defaults):
    fixed = {"mean.salvage": -4.0, "sd.salvage": 0.0, "sd.habit": 0.3, "corr.price.visit.club": 0.1}
    found = fit(world, panel, model, defaults, rounds=(64,), visit_draws=128, fixed=fixed).fit
    assert {name: found.values[name] for name in fixed} == fixed
    assert set(found.noted("fixed")) == set(fixed)
    for bad, message in (({"sd.habit": 0.0}, "mean is fixed"), ({"mean.prise": 0.0}, "mean.price")):
        with pytest.raises(SettingsError, match=message):
            fit(world, panel, model, defaults, rounds=(64,), visit_draws=128, fixed=bad)


def test_the_reduced_form_without_history_is_the_static_logit(world, panel):
    logit, everyone = StaticLogit(world.market, panel), np.arange(len(panel.place))
    plain = logit.fit(everyone)
    logs = ReducedForm(logit).log_likelihood(np.append(plain.estimate, [0, 0])[None])
    assert logs.sum() == pytest.approx(plain.value, rel=1e-5)
    predicted = logit.tally(everyone).sum(2, keepdims=True) * np.exp(
        logit.log_probabilities(plain.estimate)
    )
    assert predicted[..., 1:].sum() == pytest.approx((panel.slot > 0).sum(), rel=1e-3)


def test_the_reduced_form_draws_choices_with_their_probabilities(world, panel):
    """Against a logit over all slots, drawn with the same numbers, one household at a time."""
    some, market = panel.take(np.arange(40)), world.market
    logit, blades = StaticLogit(market, some), market.by_slot(market.blades)
    draw = np.array([-0.5, -1.0, -1.5, -1.0, 0.2, -0.4, 1.0, -0.6, 0.5])
    (ours,) = ReducedForm(logit).choices(draw[None], np.random.default_rng(0))
    uniform, utilities = np.random.default_rng(0).random(ours.T.shape), logit.utilities(draw[:7])
    expected = np.zeros_like(ours)
    for i, places in enumerate(some.place):
        size = since = 0
        for week, place in enumerate(places):
            values = utilities[week, place].copy()
            values[1:] += np.log1p([size, since]) @ draw[7:]
            expected[i, week] = slot = softmax(values).cumsum().searchsorted(uniform[week, i])
            size, since = (blades[place, slot], 1) if slot else (size, since + (size > 0))
    assert (ours == expected).all()
    assert len(np.unique(ours)) > 8
