"""The report's opening sentences and warnings, made from the numbers."""

from functools import partial

from pipeline.reporting.money import between, money, percent
from pipeline.studies.razors.data.observed import read_market
from pipeline.studies.razors.demand.estimator import AT_EDGE
from pipeline.studies.razors.model import Market, price_cap
from pipeline.studies.razors.report.demand import MODELS
from pipeline.studies.razors.settings import Settings
from pipeline.workflow.context import Context
from pipeline.workflow.fits import noted
from pipeline.workflow.plans import currency

FEW_DRAWS = 20
# A seller who can gain more than this share of its profit is not at an equilibrium.
DEVIATION = 0.005


def findings(context: Context[Settings], market: Market) -> list[str]:
    return [*_substitution(context, market), _models(context), _regimes(context, market)]


def notices(context: Context[Settings]) -> list[str]:
    found = []
    draws = context.read("estimate", "effective_draws").query("purchases > 0")["tastes"].median()
    if draws < FEW_DRAWS:
        found.append(
            f"The median buyer has {draws:.0f} effective draws, so the estimates lean towards "
            "the proposal. Raise estimate.rounds."
        )
    if edge := noted(context, AT_EDGE):
        found.append(
            f"The last round stopped at the edge of its range in {', '.join(edge)}. Add rounds to "
            "estimate.rounds, or fix these under [estimate.fixed]."
        )
    cap = price_cap(read_market(context), context.settings.model.max_price_coefficient)
    implied = context.read("counterfactual", "implied").set_index("quantity")["value"]
    if implied["price coefficient"] > cap / 10:
        found.append("The price coefficient is near its cap. Raise model.max_price_coefficient.")
    gains = context.read("price", "certificates").groupby("scenario")["relative_deviation_gain"]
    if listed := [f"{percent(x)} in {name}" for name, x in gains.max().items() if x > DEVIATION]:
        found.append(
            f"A seller can gain by leaving a regime's prices: {', '.join(listed)}. Raise "
            "price.refinements or price.types. The plan does not rest on the regimes."
        )
    return found


def _substitution(context: Context[Settings], market: Market) -> list[str]:
    razors, refills = market.goods[0], market.goods[market.tied + 1]
    table = context.read("counterfactual", "elasticities").query("raised_at == 'all' == format")
    cells = {(row.raised, row.good): row for row in table.itertuples()}

    def change(raised: str, good: str) -> str:
        row = cells[raised, good]
        band = between(row.elasticity_low, row.elasticity_high, "{:.2f}%".format, "")
        return f"{row.elasticity:.2f}%" + f" ({band})" * bool(band)

    found = [
        f"If all stores raise the price of {market.systems[market.tied]} razor packs by 1% for "
        f"good, sales change by {change('razor', razors)}. The same rise for refills changes "
        f"refill sales by {change('refill', refills)} and razor sales by "
        f"{change('refill', razors)}."
    ]
    moved = context.read("counterfactual", "diversion").query("gained_by == 'other formats'")
    if len(moved):
        listed = "; ".join(
            f"{r.share:.0%} for {r.raised}s at {r.raised_at}"
            + between(r.share_low, r.share_high, "{:.0%}".format)
            for r in moved.itertuples()
        )
        found.append(
            f"Of the sales that a format loses by a price rise, others recapture {listed}."
        )
    return found


def _models(context: Context[Settings]) -> str:
    models = context.read("robustness", "models").set_index("model").rename(MODELS)
    rivals = models.drop(MODELS["full"])
    name = rivals["log_likelihood"].idxmax()
    gap, error = rivals.loc[name, "gap_to_full"], rivals.loc[name, "gap_error"]
    return (
        f"Of {len(models)} models, BIC prefers: {models['bic'].idxmin()}. Best out of sample: "
        f"{models['holdout_log_likelihood'].idxmax()}. In sample the full model is "
        f"{abs(gap):,.0f} points of log likelihood {'behind' if gap > 0 else 'ahead of'} its best "
        f"rival ({name}), with a simulation error of {error:,.0f}."
    )


def _regimes(context: Context[Settings], market: Market) -> str:
    outcomes = context.read("price", "outcomes").set_index("scenario")
    say = partial(money, currency=currency(context))
    books, retail = outcomes["full_books_profit"].map(say), outcomes["retail_profit"].map(say)
    chosen = context.read("price", "prices").query("chosen")
    chosen = chosen.drop_duplicates(["scenario", "level", "format", "kind"])
    formats = f" The formats earn {retail['nash']} competing and {retail['collusion']} colluding."
    return (
        "The channel's regimes are no advice: they may go far beyond any price seen, and "
        f"{(chosen['bound'] != '').mean():.0%} of their prices are at a bound that the settings "
        f"impose. On the plan's books the maker's systems earn {books['observed']} a household at "
        f"today's prices, {books['integrated']} when it sets retail prices, and "
        f"{books['wholesale']} when it sets wholesale prices and the formats add their margins."
        + formats
        * (len(market.formats) > 1)
    )
