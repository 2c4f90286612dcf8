"""The report: findings in plain sentences, the paper's exhibits, our extension, diagnostics."""

from collections.abc import Sequence

from pipeline.reporting.exhibits import Figure, Report, Table
from pipeline.reporting.money import amount, between, money
from pipeline.studies.adoption.data.observed import read_levels
from pipeline.studies.adoption.report import demand as demand_exhibits
from pipeline.studies.adoption.report import pricing as pricing_exhibits
from pipeline.studies.adoption.report import sample as sample_exhibits
from pipeline.studies.adoption.report.scores import our_values
from pipeline.studies.adoption.settings import Settings
from pipeline.workflow.context import Context
from pipeline.workflow.fits import cleaning_table, diagnostics_table
from pipeline.workflow.plans import currency, with_plan
from pipeline.workflow.publish import publish

# A deviation that gains more than this share of profit is no rounding error.
DEVIATION = 1e-6


def run(context: Context[Settings]) -> None:
    levels = read_levels(context)
    sections: dict[str, Sequence[Table | Figure]] = {
        "The sample": sample_exhibits.exhibits(context, levels),
        "Demand": demand_exhibits.exhibits(context, levels),
        "Price paths and expectations": pricing_exhibits.price_paths(context, levels),
        "The general model with replacement": pricing_exhibits.replacement(context),
        "Sellers' regimes (our extension, and no advice)": pricing_exhibits.pricing(
            context, levels
        ),
        "Diagnostics": _diagnostics(context),
    }
    report = Report(_findings(context), sections, _notices(context))
    values: dict | None = None
    if context.simulated:
        values = {params: our_values(context, params) for params in context.parameter_sets}
    publish(context, with_plan(context, report), values)


def _findings(context: Context[Settings]) -> list[str]:
    levels, findings = read_levels(context), []
    estimates = context.read("estimate", "estimates")
    terms = estimates[estimates["parameter"].str.startswith("complementarity.")]
    if len(terms):
        listed = ", ".join(
            f"{row.estimate:.2f} for {row.parameter.split('.', 1)[1].replace('.', '/')} "
            + (f"({row.note})" if row.note else f"(standard error {row.std_error:.2f})")
            for row in terms.itertuples()
        )
        findings.append(f"The estimated utility each period of owning a pair is {listed}.")

    paths = context.read("counterfactual", "trajectories")
    name, end = paths["flatter_category"].iloc[0], paths["period"].max()
    chance = context.read("counterfactual", "adoption_probabilities")
    chance = chance[(chance["without"] == "") & (chance["category"] == name)]
    if len(chance) > 1:
        alone, other = chance["probability"].iloc[[0, -1]]
        findings.append(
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
    findings.append(
        f"By {end}, {count['actual']} own {name}. With a flatter price path that they foresee, "
        f"{count['flatter path and belief']} do; if they only believe it to be flatter, "
        f"{count['flatter belief only']}."
    )

    actual = owners[owners["scenario"] == "actual"].iloc[0]
    if actual["owners"] > actual["high"] or actual["owners"] < actual["low"]:
        findings[-1] += (
            " The estimates' own forecast is outside its band: other parameters fit almost as well "
            f"and are far more numerous. Their median is {actual['median']:,.0f}."
        )

    profit = context.read("price", "profits").groupby("scenario")["profit"].sum()
    prices = context.read("price", "prices").query("scenario != 'baseline'")
    below = prices[(prices["scenario"] == "joint") & (prices["price"] < prices["cost"])]
    gain = (profit["joint"] - profit["separate"]) / abs(profit["separate"])
    findings.append(
        "Among our regimes, which start in the first period and are no advice, one seller of "
        f"every category earns {money(profit['joint'], currency(context))} on full books. That is "
        f"{gain:.1%} more than separate sellers, and it sells "
        + (" and ".join(below["product"].unique()) + " at times" if len(below) else "nothing")
        + f" below cost. {(prices['bound'] != '').mean():.0%} of the chosen prices are at a bound "
        "that the settings impose."
    )
    variants = context.read("robustness", "variants")
    best = variants.loc[variants["bic"].idxmin(), "model"]
    findings.append(
        f"The main model has {context.settings.estimate.segments} segments. Of the "
        f"{len(variants)} models fitted, BIC prefers: {best}."
    )
    return findings


def _notices(context: Context[Settings]) -> list[str]:
    variants = context.read("robustness", "variants").set_index("model")
    main, notices = variants.loc["main"], []
    if main["note"]:
        notices.append(main["note"])
    smaller = variants[variants["parameters"].fillna(main["parameters"]) < main["parameters"]]
    if (smaller["log_likelihood"] > main["log_likelihood"] + 0.01).any():
        notices.append(
            "A model with fewer parameters fits better than the main one, whose estimate is "
            "therefore only a local optimum. Raise estimate.starts."
        )
    elif main["starts_at_best"] == 1:
        notices.append(
            "Only one start reached the best optimum. Raise estimate.starts to confirm it."
        )
    estimates = context.read("estimate", "estimates")
    rising = estimates[
        estimates["parameter"].str.startswith("price.") & (estimates["estimate"] > 0)
    ]
    if len(rising):
        notices.append(
            f"Demand rises with price in {', '.join(rising['parameter'])}, so the price results "
            "for it mean little. Fix the coefficient under [estimate.fixed]."
        )
    if context.read("price", "certificates")["relative_deviation_gain"].max() > DEVIATION:
        notices.append("A seller can gain by leaving the prices shown. Raise price.starts.")
    return notices


def _diagnostics(context: Context[Settings]) -> list[Table]:
    def table(stage: str, artifact: str, name: str, title: str, note: str) -> Table:
        frame = context.read(stage, artifact).rename(columns=lambda c: c.replace("_", " "))
        return Table(name, title, frame, note, missing="the fit gave no value")

    tables = [
        diagnostics_table(context),
        table(
            "robustness",
            "solvers",
            "Solvers",
            "Errors in choice probabilities at the estimates",
            "Against a drift grid with twice the nodes and horizon. The multigrid method is the "
            "paper's. The drift grid's residual is the largest change under one more refinement.",
        ),
        table(
            "price",
            "certificates",
            "Certificates",
            "Checks on the sellers' prices",
            "The gain, a share of the seller's profit, comes from a random search that shares "
            "nothing with the optimiser. Prices are continuous, so the horizon is the only grid; "
            "the change is in multiples of the baseline price.",
        ),
        cleaning_table(context, "ingest"),
    ]
    if context.simulated:
        note = "One simulated sample. The paper prints no true values, so these are ours."
        title = "Recovery with two categories and two segments"
        tables.insert(1, table("robustness", "recovery", "Section 4.1", title, note))
    return tables
