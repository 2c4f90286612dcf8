"""The report's opening sentences and warnings, made from the numbers."""

from pipeline.reporting.money import amount, between, money
from pipeline.studies.adoption.data.observed import read_levels
from pipeline.studies.adoption.settings import Settings
from pipeline.workflow.context import Context
from pipeline.workflow.plans import currency

# A deviation that gains more than this share of profit is no rounding error.
DEVIATION = 1e-6


def findings(context: Context[Settings]) -> list[str]:
    levels, found = read_levels(context), []
    estimates = context.read("estimate", "estimates")
    terms = estimates[estimates["parameter"].str.startswith("complementarity.")]
    if len(terms):
        listed = ", ".join(
            f"{row.estimate:.2f} for {row.parameter.split('.', 1)[1].replace('.', '/')} "
            + (f"({row.note})" if row.note else f"(standard error {row.std_error:.2f})")
            for row in terms.itertuples()
        )
        found.append(f"The estimated utility each period of owning a pair is {listed}.")

    paths = context.read("counterfactual", "trajectories")
    name, end = paths["flatter_category"].iloc[0], paths["period"].max()
    chance = context.read("counterfactual", "adoption_probabilities")
    chance = chance[(chance["without"] == "") & (chance["category"] == name)]
    if len(chance) > 1:
        alone, other = chance["probability"].iloc[[0, -1]]
        found.append(
            f"A household that owns nothing adopts {name} with probability {alone:.3f} a period; "
            f"one that owns {levels.labels[chance['level'].iloc[-1]]}, with {other:.3f}."
        )
    owners = paths[(paths["category"] == name) & (paths["period"] == end)]
    count = {
        row.scenario: f"{row.owners:,.0f} households"
        + between(row.low, row.high, amount, " (")
        + ")" * (row.low <= row.high)
        for row in owners.itertuples()
    }
    found.append(
        f"By {end}, {count['actual']} own {name}. With a flatter price path that they foresee, "
        f"{count['flatter path and belief']} do; if they only believe it to be flatter, "
        f"{count['flatter belief only']}."
    )

    actual = owners[owners["scenario"] == "actual"].iloc[0]
    if actual["owners"] > actual["high"] or actual["owners"] < actual["low"]:
        found[-1] += (
            " The estimates' own forecast is outside its band: other parameters fit almost as well "
            f"and are far more numerous. Their median is {actual['median']:,.0f}."
        )

    profit = context.read("price", "profits").groupby("scenario")["profit"].sum()
    prices = context.read("price", "prices").query("scenario != 'baseline'")
    below = prices[(prices["scenario"] == "joint") & (prices["price"] < prices["cost"])]
    gain = (profit["joint"] - profit["separate"]) / abs(profit["separate"])
    found.append(
        "Among our regimes, which start in the first period and are no advice, one seller of "
        f"every category earns {money(profit['joint'], currency(context))} on full books. That is "
        f"{gain:.1%} more than separate sellers, and it sells "
        + (" and ".join(below["product"].unique()) + " at times" if len(below) else "nothing")
        + f" below cost. {(prices['bound'] != '').mean():.0%} of the chosen prices are at a bound "
        "that the settings impose."
    )
    variants = context.read("robustness", "variants")
    best = variants.loc[variants["bic"].idxmin(), "model"]
    found.append(
        f"The main model has {context.settings.estimate.segments} segments. Of the "
        f"{len(variants)} models fitted, BIC prefers: {best}."
    )
    return found


def notices(context: Context[Settings]) -> list[str]:
    variants = context.read("robustness", "variants").set_index("model")
    main, found = variants.loc["main"], []
    if main["note"]:
        found.append(main["note"])
    smaller = variants[variants["parameters"].fillna(main["parameters"]) < main["parameters"]]
    if (smaller["log_likelihood"] > main["log_likelihood"] + 0.01).any():
        found.append(
            "A model with fewer parameters fits better than the main one, whose estimate is "
            "therefore only a local optimum. Raise estimate.starts."
        )
    elif main["starts_at_best"] == 1:
        found.append(
            "Only one start reached the best optimum. Raise estimate.starts to confirm it."
        )
    estimates = context.read("estimate", "estimates")
    rising = estimates[
        estimates["parameter"].str.startswith("price.") & (estimates["estimate"] > 0)
    ]
    if len(rising):
        found.append(
            f"Demand rises with price in {', '.join(rising['parameter'])}, so the price results "
            "for it mean little. Fix the coefficient under [estimate.fixed]."
        )
    if context.read("price", "certificates")["relative_deviation_gain"].max() > DEVIATION:
        found.append("A seller can gain by leaving the prices shown. Raise price.starts.")
    return found
