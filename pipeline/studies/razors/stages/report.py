"""The report: findings in plain sentences, the paper's exhibits, our extension, diagnostics."""

from collections.abc import Sequence

from pipeline.reporting.exhibits import Figure, Report, Table
from pipeline.studies.razors.data.observed import read_market
from pipeline.studies.razors.demand.estimator import AT_EDGE
from pipeline.studies.razors.model import price_cap
from pipeline.studies.razors.report import demand as demand_exhibits
from pipeline.studies.razors.report import pricing as pricing_exhibits
from pipeline.studies.razors.report import sample as sample_exhibits
from pipeline.studies.razors.report.scores import our_values
from pipeline.studies.razors.settings import Settings
from pipeline.workflow.context import Context
from pipeline.workflow.publish import publish

FEW_DRAWS = 20
# The interpolant of demand is not good enough to rule out smaller gains.
DEVIATION = 0.01


def run(context: Context[Settings]) -> None:
    market = read_market(context)
    sections: dict[str, Sequence[Table | Figure]] = {
        "The sample": sample_exhibits.exhibits(context, market),
        "Demand": demand_exhibits.estimates(context, market),
        "Model fit": demand_exhibits.fit(context),
        "Long-run substitution": pricing_exhibits.substitution(context, market),
        "Pricing in the channel (our extension)": pricing_exhibits.pricing(context),
        "Diagnostics": demand_exhibits.diagnostics(context),
    }
    values: dict | None = None
    if context.simulated:
        values = {params: our_values(context, params) for params in context.parameter_sets}
    publish(context, Report(_findings(context), sections, _notices(context)), values)


def _findings(context: Context[Settings]) -> list[str]:
    market = read_market(context)
    razors, refills, name = (
        market.goods[0],
        market.goods[market.tied + 1],
        market.systems[market.tied],
    )
    table = context.read("counterfactual", "elasticities").query("raised_at == 'all' == format")
    total = table.set_index(["raised", "good"])["elasticity"]
    findings = [
        f"If all stores raise the price of {name} razor packs by 1% for good, sales change by "
        f"{total['razor', razors]:.2f}%. The same rise for refills changes refill sales by "
        f"{total['refill', refills]:.2f}% and razor sales by {total['refill', razors]:.2f}%."
    ]
    moved = context.read("counterfactual", "diversion").query("gained_by == 'other formats'")
    if len(moved):
        listed = ", ".join(
            f"{r.share:.0%} for {r.raised}s at {r.raised_at}" for r in moved.itertuples()
        )
        findings.append(
            f"Of the sales that a format loses by a price rise, others recapture {listed}."
        )
    models = context.read("robustness", "models").set_index("model").rename(demand_exhibits.MODELS)
    findings.append(
        f"Of {len(models)} models, BIC prefers: {models['bic'].idxmin()}. Best out of sample: "
        f"{models['holdout_log_likelihood'].idxmax()}."
    )
    outcomes = context.read("price", "outcomes").set_index("scenario")
    brands, retail = outcomes["maker_brands_profit"], outcomes["retail_profit"]
    chosen = (
        context.read("price", "prices")
        .query("chosen")
        .drop_duplicates(["scenario", "level", "format", "kind"])
    )
    findings.append(
        f"In our pricing extension the maker's brands earn {brands['integrated']:,.2f} a household "
        f"when it sets retail prices, and {brands['wholesale']:,.2f} along the channel when it "
        "sets wholesale prices and the formats add their margins."
        + (
            f" The formats earn {retail['nash']:,.2f} competing and "
            f"{retail['collusion']:,.2f} colluding."
            if len(market.formats) > 1
            else ""
        )
        + f" {(chosen['bound'] != '').mean():.0%} of the chosen prices are at a bound that the "
        "settings impose."
    )
    return findings


def _notices(context: Context[Settings]) -> list[str]:
    notices, estimates = [], context.read("estimate", "estimates")
    effective = (
        context.read("estimate", "effective_draws").query("purchases > 0")["tastes"].median()
    )
    if effective < FEW_DRAWS:
        notices.append(
            f"The median buyer has {effective:.0f} effective draws, so the estimates lean towards "
            "the proposal. Raise estimate.rounds."
        )
    if edge := list(estimates.loc[estimates["note"].str.contains(AT_EDGE), "parameter"]):
        notices.append(
            f"The last round stopped at the edge of its range in {', '.join(edge)}. Add rounds to "
            "estimate.rounds, or fix these under [estimate.fixed]."
        )
    cap = price_cap(read_market(context), context.settings.model.max_price_coefficient)
    implied = context.read("counterfactual", "implied").set_index("quantity")["value"]
    if implied["price coefficient"] > cap / 10:
        notices.append("The price coefficient is near its cap. Raise model.max_price_coefficient.")
    worst = context.read("price", "certificates")["relative_deviation_gain"].max()
    if worst > DEVIATION:
        notices.append(
            f"A seller can gain {worst:.1%} by leaving the prices shown. Raise price.refinements."
        )
    return notices
