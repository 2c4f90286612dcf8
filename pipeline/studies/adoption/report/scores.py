"""Our value for each row of `published.csv`, at one set of parameters."""

import numpy as np
import pandas as pd

from pipeline.studies.adoption.data.fits import NO_TECHNOLOGY
from pipeline.studies.adoption.data.observed import moves_array, read_levels
from pipeline.studies.adoption.model import Levels, adopters
from pipeline.studies.adoption.report.sample import source_shares
from pipeline.studies.adoption.settings import Settings
from pipeline.workflow.context import Context
from pipeline.workflow.run import Params

Values = dict[tuple[str, str], float | bool | str]
PAPER = Levels(("pc", "camera", "printer"), (("printer", "pc"),))
FORWARD = ["actual", "flatter path and belief", "flatter path only"]


def our_values(context: Context[Settings], params: Params) -> Values:
    values = _theory(context)
    if params == "estimated":
        values |= _estimates(context)
    if read_levels(context) == PAPER:
        values |= _sample(context, params) | probability_scores(
            context.read("counterfactual", "adoption_probabilities", params)
        )
        values |= _trajectories(context, params)
    return values


def _theory(context: Context[Settings]) -> Values:
    """Claims that do not depend on Table 6."""
    cases = context.read("counterfactual", "replacement").set_index("case")
    both, recovery = cases["replacement_owning_both"], context.read("robustness", "recovery")
    second, pairs = cases["second_adoption"], cases["frontier_pairs"]
    claims = {
        "Complementarity speeds the second adoption": second["constant"] > second["none"],
        "Constant complementarity leaves replacement by owners of both unchanged": (
            abs(both["constant"] - both["none"]) < 1e-6
        ),
        "Complementarity that rises with quality speeds replacement": (
            both[["concave", "convex"]].min() > both["constant"] + 1e-6
        ),
        "Convex complementarity sells more frontier pairs than concave": (
            pairs["convex"] > pairs["concave"]
        ),
    }
    values: Values = {("Section 2.2.1", claim): bool(holds) for claim, holds in claims.items()}
    within = (recovery["estimate"] - recovery["truth"]).abs() <= 2 * recovery["std_error"]
    values["Section 4.1", "Every parameter is recovered within two standard errors"] = within.all()
    return values


def _estimates(context: Context[Settings]) -> Values:
    """What only the survey could confirm, as our simulated sample gives it."""
    values: Values = {}
    exhibits = {"main": "Table 6", NO_TECHNOLOGY: "Table 6, left"}
    for row in context.read("robustness", "variant_estimates").itertuples():
        if row.model in exhibits:
            values[exhibits[row.model], row.parameter] = row.estimate
    variants = context.read("robustness", "variants").set_index("model")
    if NO_TECHNOLOGY in variants.index:
        values["Table 6, left", "log likelihood"] = variants["log_likelihood"][NO_TECHNOLOGY]
    bic = variants["bic"]
    counts, terms = bic.filter(regex=r"^\d"), bic.filter(regex="^segment")
    if len(counts) and context.settings.estimate.segments == 3:
        values["Section 5", "BIC prefers three segments"] = bic["main"] < counts.min()
    if len(terms):
        values["Section 5", "BIC supports heterogeneity in the intercepts only"] = (
            bic["main"] < terms.min()
        )
    holdout = context.read("robustness", "holdout").set_index("model")
    for model, row in holdout.iterrows():
        values["Table 5", f"{model}, in sample"] = row["in_sample"]
        values["Table 5", f"{model}, out of sample"] = row["out_of_sample"]
    errors = holdout["out_of_sample"]
    values["Table 5", "The main model predicts best out of sample"] = errors["main"] == errors.min()
    for row in context.read("counterfactual", "segments").itertuples():
        values["Table 7", f"segment {row.segment}, households"] = row.households
    for row in context.read("counterfactual", "segment_owners").itertuples():
        values["Table 7", f"segment {row.segment}, {row.category} owners"] = row.owners
    for row in context.read("states", "categories").itertuples():
        item = f"price-quality correlation, {row.category}"
        values["Section 2.2.2", item] = row.price_quality_correlation
    return values


def _sample(context: Context[Settings], params: Params) -> Values:
    table = context.read("counterfactual", "expected_moves", params)
    moves, years = moves_array(PAPER, table), table["period"].unique()
    values: Values = {
        ("Table 2", f"level {number}"): count
        for number, count in zip(PAPER.numbers, moves[-1].sum(axis=0), strict=True)
    }
    shares, bought = source_shares(PAPER, moves), adopters(PAPER, moves)
    for origin, target, c in zip(*np.nonzero(PAPER.adds), strict=True):
        item = f"{PAPER.categories[c]}, % from {PAPER.numbers[origin]} to {PAPER.numbers[target]}"
        values["Table 3", item] = shares[origin, target, c]
    for c, row in enumerate(context.read("states", "categories").itertuples()):
        values["Table 3", f"{row.category} adopters"] = bought[:, c].sum()
        values["Table 4", f"{row.category}, mean"] = row.drift
        values["Table 4", f"{row.category}, standard deviation"] = row.volatility
    likelihood = context.read("counterfactual", "likelihood", params)
    values["Table 6", "log likelihood"] = likelihood["log_likelihood"].iloc[0]
    peak = years[bought.argmax(axis=0)]
    values["Figure 1", "PC adoption peaks in 1998"] = peak[0] == 1998
    values["Figure 1", "Camera adoption is still taking off in 2001"] = peak[1] == 2001
    values["Figure 1", "Printer adoption peaks in 2000"] = peak[2] == 2000
    peaks = [
        years[adopters(PAPER, moves_array(PAPER, rows)).argmax(axis=0)]
        for _, rows in table.groupby("segment")
    ]
    if len(peaks) == 3:
        values["Figure 2", "Segment 1 adopts most in 2001, in every category"] = all(
            peaks[0] == 2001
        )
        values["Figure 3", "Segment 2's PC adoption peaks in 1998"] = peaks[1][0] == 1998
        values["Figure 3", "Segment 2 adopts cameras and printers most in 2001"] = all(
            peaks[1][1:] == 2001
        )
        values["Figure 4", "Segment 3's PC and printer adoption peak in 1998"] = all(
            peaks[2][::2] == 1998
        )
    return values


def probability_scores(table: pd.DataFrame) -> Values:
    wide = table.pivot(index=["category", "level"], columns="without", values="probability")
    base, without = wide[""], wide.drop(columns="")
    fall = 100 * (1 - without.div(base, axis=0))
    values: Values = {}
    for (name, level), probability in base.items():
        values["Table 8", f"{name} from level {level}"] = probability
        exhibit = f"Table {9 + PAPER.categories.index(name)}"
        for pair in without:
            values[exhibit, f"from level {level}, without {pair}"] = without[pair][name, level]
            values[exhibit, f"from level {level}, % fall without {pair}"] = fall[pair][name, level]
    values["Table 8", "Owning a related category raises the chance of adopting another"] = all(
        (base[name].iloc[1:] > base[name].iloc[0]).all() for name in PAPER.categories
    )
    if not without.empty:
        larger = (fall["camera/printer"] > fall["camera/pc"]).drop(("camera", 1))
        claims = {
            "Dropping either complementarity lowers adoption of all three categories": (
                (fall.xs(0, level="level") > 0).all(axis=None)
            ),
            "Camera adoption depends most on complementarity": (
                fall.loc["camera"].min(axis=None) > fall.drop("camera").max(axis=None)
            ),
            "The camera/printer term matters more, cameras after a PC aside": larger.all(),
            "For cameras after a PC, the camera/PC term matters more": (
                fall["camera/pc"]["camera", 1] > fall["camera/printer"]["camera", 1]
            ),
        }
        values |= {("Tables 9-11", claim): bool(holds) for claim, holds in claims.items()}
    return values


def _trajectories(context: Context[Settings], params: Params) -> Values:
    paths = context.read("counterfactual", "trajectories", params)
    if paths["flatter_category"].iloc[0] != "pc" or paths["period"].max() < 2011:
        return {}

    def in_year(year: int) -> pd.DataFrame:
        rows = paths[paths["period"] == year]
        return rows.pivot(index="scenario", columns="category", values="owners")

    first, last = in_year(1996)["pc"], in_year(2011)
    values: Values = {
        ("Table 12", f"{scenario}: {name}"): owners
        for (scenario, name), owners in last.stack().items()
    }
    actual, foreseen, surprised = (last.loc[scenario] for scenario in FORWARD)
    claims = {
        "A flatter PC price path lowers adoption of all three categories": actual > foreseen,
        "An unforeseen flatter path gives the fewest adopters": foreseen > surprised,
        "A flatter belief alone gives the most adopters": last.loc["flatter belief only"] > actual,
        "A flatter path lowers myopic adoption of all three categories": (
            last.loc["myopic, actual"] > last.loc["myopic, flatter path"]
        ),
    }
    values |= {("Table 12", claim): bool(holds.all()) for claim, holds in claims.items()}
    values["Figure 5", "Expecting slower price falls brings PC purchases forward"] = (
        first["flatter path and belief"] > first["actual"]
    )
    return values
