"""The report's opening sentences and warnings, made from the numbers."""

from functools import partial

from pipeline.reporting.money import money
from pipeline.studies.rentals.report import pricing as pricing_exhibits
from pipeline.studies.rentals.report.results import profit_falls
from pipeline.studies.rentals.settings import Settings
from pipeline.studies.rentals.supply.market import Demand
from pipeline.workflow.context import Context
from pipeline.workflow.plans import currency

# Beyond these, a gain in profit or a change in the log likelihood is no error of rounding.
DEVIATION, LIKELIHOOD = 0.01, 2.0


def findings(context: Context[Settings], demand: Demand) -> list[str]:
    outcomes, tastes = context.read("counterfactual", "outcomes"), demand.tastes
    found, falls, say = [], {}, partial(money, currency=currency(context))
    full = context.read("price", "outcomes").set_index(["shock", "scenario"])["full_books_profit"]
    for shock, words in (
        (
            "mean",
            "If each consumer takes the plan of best value (the plan shock fixed at its mean)",
        ),
        ("random", "If the plan shock stays random, as it is in the estimated model"),
    ):
        own = outcomes[outcomes["shock"] == shock]
        best = own[own["tariff"] == "optimal"].set_index("days_saved")["profit"]
        falls[shock] = profit_falls(outcomes, "optimal", shock)
        shape = (
            f"peaks at a {best.idxmax()}-day saving and is lower at the fastest service"
            if falls[shock]
            else "does not fall as service speeds up"
        )
        found.append(
            f"{words}, profit at the paper's best fees {shape}: {say(best.iloc[0])} a potential "
            f"consumer a cycle at today's service times, and {say(best.iloc[-1])} at a "
            f"{best.index[-1]}-day saving. Today's fees earn {say(own['profit'].iloc[0])}. Nothing "
            "holds those fees near the data, so they are no advice; on full books they earn "
            f"{say(full[shock, 'optimal'])} for life, against {say(full[shock, 'current'])}."
        )
    if context.simulated:
        verdict = {
            (True, False): "holds only with the shock fixed at its mean, not under its own eq. 7",
            (False, True): "holds only with the shock random",
            (True, True): "holds under both readings",
            (False, False): "holds under neither reading",
        }[falls["mean"], falls["random"]]
        found.append(f"So the paper's headline, that faster service can lower profit, {verdict}.")
    today = outcomes[(outcomes["shock"] == "mean") & (outcomes["days_saved"] == 0)]
    plain, two_part = (today.set_index("tariff").loc[name] for name in ("optimal", "two_part"))
    found.append(
        f"With the shock at its mean, the best two-part tariff charges "
        f"{say(two_part['film_price'])} a film and earns {say(two_part['profit'])}, against "
        f"{say(plain['profit'])} from fees alone. A film is taken to cost the firm "
        f"{say(plain['film_cost'])} (price.cost)."
    )
    found.append(
        f"Changing or leaving a plan costs a consumer the equivalent of "
        f"{say(-tastes.switching / tastes.utils_per_dollar)}, beside fees of "
        f"{', '.join(say(fee) for fee in demand.environment.prices)}."
    )
    return found


def notices(context: Context[Settings]) -> list[str]:
    fits, sampler = context.read("robustness", "fits").set_index("model"), context.settings.sampler
    found = [f"{model}: {note}" for model, note in fits["note"].items() if note]
    if "r_hat" in fits:
        main, others = fits.loc["M3"], fits.drop("M3")
        if (
            main["r_hat"] >= sampler.r_hat
            or main[["effective_draws", "tail_draws"]].min() < sampler.effective_draws
        ):
            found.append(
                f"The baseline's chains are too short: R-hat is {main['r_hat']:.3f}, with "
                f"{main['effective_draws']:.0f} effective draws. Raise sampler.max_draws."
            )
        if len(unsettled := others.index[others["r_hat"] >= sampler.r_hat]):
            found.append(
                f"The chains of {', '.join(unsettled)} have not converged. Raise robustness.draws."
            )
    accuracy = context.read("estimate", "accuracy").iloc[0]
    coarse = accuracy["largest_move_with_more_nodes"] > context.settings.estimate.grid_tolerance
    if coarse or abs(accuracy["change_with_exact_solutions"]) > LIKELIHOOD:
        found.append(
            "The likelihood moves with its grids (see Accuracy). Raise estimate.knots and "
            "estimate.refinements."
        )
    if accuracy["floored_plan_choices"] > 0.01 * accuracy["plan_choices"]:
        found.append(
            f"The model finds {accuracy['floored_plan_choices']:.0f} plan choices impossible, so "
            "estimate.probability_floor affects the estimates."
        )
    fitted, known = (len(context.read(stage, "consumers")) for stage in ("estimate", "states"))
    if fitted < known and not context.simulated:
        found.append(
            f"The estimates use {fitted:,} of {known:,} consumers. Set estimate.consumers = 0 "
            "for all."
        )
    checks = pricing_exhibits.certificates(context)
    if checks["deviation gain"].max() > DEVIATION:
        found.append(
            f"Other prices earn up to {checks['deviation gain'].max():.1%} more than some of those "
            "shown (see Certificates). Raise price.consumers."
        )
    if checks["film price at cap"].any():
        found.append("A price a film is at the top of the range searched (see Certificates).")
    return found
