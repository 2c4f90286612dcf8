"""Our value for each row of `published.csv`."""

import numpy as np
import pandas as pd

from pipeline.studies.razors.data.observed import read_market
from pipeline.studies.razors.report.pricing import blades_per_razor
from pipeline.studies.razors.report.sample import buyers_panel, summary
from pipeline.studies.razors.settings import Settings
from pipeline.workflow.context import Context
from pipeline.workflow.fits import read_estimates
from pipeline.workflow.run import Params

Values = dict[tuple[str, str], float | bool | str]
RAZORS, REFILLS, GROCERY = "mach razors", "mach blades", "drug_grocery"
PAPER_HOUSEHOLDS = 725


def our_values(context: Context[Settings], params: Params) -> Values:
    values = _implications(context, params) | _substitution(context, params) | _models(context)
    return values | _sample(context) if params == "estimated" else values


def _sample(context: Context[Settings]) -> Values:
    """What needs the paper's data: our simulated sample and what we recover from it."""
    market = read_market(context)
    values: Values = {
        ("Table 4" if name.startswith("corr") else "Table 3", name): value
        for name, value in read_estimates(context).items()
    }
    values |= {
        ("Section 3.1", step): rows for step, rows in context.read("states", "counts").to_numpy()
    }
    shares = summary(buyers_panel(context), market)["mean"]
    values |= {("Table 1", f"share of weeks {name}"): share for name, share in shares.items()}
    for (pack, place), price in (
        context.read("states", "prices").groupby(["pack", "format"])["price"].mean().items()
    ):
        values["Table 2", f"{market.pack_name(pack)} at {place}"] = price
    return {key: value for key, value in values.items() if "share of weeks at" not in key[1]}


def _implications(context: Context[Settings], params: Params) -> Values:
    implied = context.read("counterfactual", "implied", params)[["quantity", "value"]].to_numpy()
    values: Values = {("Table 1" if "weeks at" in n else "Section 4", n): v for n, v in implied}
    thresholds = {}
    for spares, part in context.read("counterfactual", "replacement", params).groupby("spares"):
        part = part.sort_values("sharpness", ascending=False)
        rising = np.maximum.accumulate(part["gain"])
        thresholds[spares] = float(np.interp(0, rising, part["sharpness"]))
        values["Figure 1", f"replaces below this sharpness, {spares} spares"] = thresholds[spares]
    shown = [thresholds[spares] for spares in (4, 8, 20, 60) if spares in thresholds]
    values["Figure 1", "Blades are replaced sooner when more are in stock"] = bool(
        (np.diff(shown) > 0).all()
    )
    packs = context.read("counterfactual", "pack_values", params)
    for row in packs.itertuples():
        values["Figure 5", f"{row.blades}-pack at {row.format}, {row.spares} spares"] = row.surplus
    ends = packs.groupby(["format", "blades"])["surplus"]
    values["Figure 5", "A refill is worth less when more blades are in stock"] = bool(
        (ends.first() > ends.last()).all()
    )

    sales = context.read("counterfactual", "sales", params)
    values["Section 3.1", "purchases by 725 households"] = PAPER_HOUSEHOLDS * sales["packs"].sum()
    ratios = blades_per_razor(context, read_market(context), params)
    values |= {
        ("Section 5.3", f"refill blades per razor at {name}"): x for name, x in ratios.items()
    }
    values["Section 5.3", "Clubs sell the most blades per razor"] = ratios.idxmax() == "club"
    blades = sales[sales["good"] == REFILLS].set_index("format")["blades"]
    values["Section 5.6", "clubs' share of mach blades"] = blades.get("club", 0.0) / blades.sum()
    return values


def _substitution(context: Context[Settings], params: Params) -> Values:
    cells = context.read("counterfactual", "elasticities", params)
    found = cells.set_index(["raised", "raised_at", "good", "format"])["elasticity"].to_dict()
    values: Values = {
        ("Table 5", "{}s up at {}: {} at {}".format(*key)): x for key, x in found.items()
    }
    moved = context.read("counterfactual", "diversion", params)
    share = moved.set_index(["raised", "raised_at", "gained_by"])["share"].to_dict()
    razors, refills = (
        share.get((*rise, "other formats"), np.nan)
        for rise in (("razor", GROCERY), ("refill", "club"))
    )
    gained = pd.Series({key[2]: x for key, x in share.items() if key[1] == "all"}, dtype=float)
    sensor = gained.get("sensor blades", np.nan) / gained.sum()

    def everywhere(raised: str, good: str) -> float:
        return float(found[raised, "all", good, "all"])

    spill = [abs(found.get(("razor", GROCERY, REFILLS, name), 0.0)) for name in ("mass", "club")]
    own = abs(found.get(("razor", GROCERY, RAZORS, GROCERY), np.nan))
    return values | {
        ("Section 5.1", "Dearer refills lower razor sales"): everywhere("refill", RAZORS) < 0,
        ("Section 5.1", "Razor demand is inelastic"): -1 < everywhere("razor", RAZORS) < 0,
        ("Section 5.1", "Refill demand is elastic"): everywhere("refill", REFILLS) < -1,
        ("Section 5.2", "sensor's part of the blades that others gain"): sensor,
        ("Section 5.2", "Most diverted blade sales go to Sensor"): sensor > 0.5,
        ("Section 5.4", "razor sales lost at drug_grocery that others recapture"): razors,
        ("Section 5.4", "refill sales lost at club that others recapture"): refills,
        ("Section 5.4", "Other formats recapture most razor sales that one loses"): razors > 0.5,
        ("Section 5.5", "One format's razor price barely moves refill sales at others"): max(spill)
        < own / 10,
    }


def _models(context: Context[Settings]) -> Values:
    """The sample is simulated from the full model, so these show only that the comparison works."""
    bic = context.read("robustness", "models").set_index("model")["bic"]
    return {("Section 4", "The full model has the best BIC"): bic.idxmin() == "full"}
