"""Our value for each row of `published.csv`, at one parameter set."""

from typing import Any

import numpy as np
import pandas as pd

from pipeline.studies.ebooks.demand.implied import diffusion, typical_owner
from pipeline.studies.ebooks.demand.solution import Demand
from pipeline.studies.ebooks.model import TYPES
from pipeline.studies.ebooks.report import pricing
from pipeline.studies.ebooks.supply import two_period
from pipeline.studies.ebooks.supply.problem import REGIMES
from pipeline.studies.ebooks.supply.scenarios import device_strategy, ebook_strategy

Scores = dict[tuple[str, str], Any]
# The paper gives no market size. Its Table 6 fits a market of one year's sample.
MARKET_SIZE = 89_382 / 5


def under(exhibit: str, values: dict, prefix: str = "") -> Scores:
    return {(exhibit, f"{prefix}{item}"): value for item, value in values.items()}


def demand_scores(demand: Demand, readers: pd.DataFrame, sweep: pd.DataFrame) -> Scores:
    periods, found, owner = demand.model.market.periods, diffusion(demand), typical_owner(demand)
    sales = dict(zip((*periods, periods[-1] + 1), 100 * found.sales[:, 0].cumsum(), strict=True))
    scores = under("Table 3", sales, "predicted cumulative sales, ")
    scores |= under(
        "Table 3",
        dict(zip(periods, 100 * found.penetration[:, 0], strict=True)),
        "predicted penetration, ",
    )
    for row in sweep.to_dict("records"):
        scores |= under("Table 2", row, f"b0 {0.005 * row['steps']:+.3f}: ")
    scores |= under("Section 6", owner)
    owned = owner["print books of an owner"] + owner["e-books of an owner"]
    scores["Section 6", "an owner's books over her books before"] = (
        owned / owner["books of an owner before she owned"]
    )
    scores["Section 6", "Owners are likelier to buy print books from the seller"] = (
        demand.value("owner_loyalty") > 0
    )

    table = readers.pivot_table("value", "measure", ["book_price_factor", "type"])
    if (1, "avid") not in table:
        return scores
    for kind in TYPES:
        scores |= under("Table 5", table[1, kind].to_dict(), f"{kind}: ")
    avid, general = table[1, "avid"].abs(), table[1, "general"].abs()
    ratio, cross = "ratio of device to e-book elasticity", "device elasticity to the e-book price"
    own, before = ["device elasticity", "e-book elasticity"], "print books of a non-owner"
    after = table.loc[["print books of an owner", "e-books of an owner"], 1].sum()
    scores["Section 6", "extra books of an avid reader"] = avid[before] - general[before]
    return scores | under(
        "Table 5",
        {
            "Avid readers' adoption responds more to e-book prices than general readers'": avid[
                cross
            ]
            > general[cross],
            "The ratio of device to e-book elasticity is lower for avid readers": avid[ratio]
            < general[ratio],
            "Avid readers are less elastic to both prices": (avid[own] < general[own]).all(),
            "E-books are priced where demand is inelastic": max(avid[own[1]], general[own[1]]) < 1,
            "Both types buy more books once they own": (after > table.loc[before, 1]).all(),
            "At twice the book price coefficient the ratio is higher for avid readers": table[
                2, "avid"
            ][ratio]
            > table[2, "general"][ratio],
        },
    )


def pricing_scores(
    outcomes: pd.DataFrame,
    summary: pd.DataFrame,
    decomposition: pd.DataFrame,
    policies: pd.DataFrame,
) -> Scores:
    paths, totals = pricing.by_scenario(outcomes), summary.set_index("scenario")
    scores: Scores = {}
    for name in REGIMES:
        profits = MARKET_SIZE * totals.loc[name, ["profit", "device_profit", "book_profit"]]
        rows = pricing.path_rows(paths[name]) | {
            key.replace("_", " "): value for key, value in profits.items()
        }
        scores |= under("Table 6", rows, f"{pricing.label(name)}: ")
    static, single, joint = (paths[name] for name in REGIMES)
    sides = ["device_profit", "book_profit"]
    scores |= under(
        "Table 6",
        {
            "The seller should skim on the device: its markup falls": device_strategy(
                joint["markup"].to_numpy()
            )
            == "skimming",
            "The seller should invest in e-books: their price rises": ebook_strategy(
                joint["ebook_price"].to_numpy()
            )
            == "investing",
            "Profit rises from static to device-only to joint pricing": (
                np.diff(totals.loc[list(REGIMES), "profit"]) > 0
            ).all(),
            "The device's price falls under joint pricing": (
                np.diff(joint["device_price"]) < 0
            ).all(),
            "Static pricing sets the lowest device prices": (
                static["device_price"] < np.minimum(single["device_price"], joint["device_price"])
            ).all(),
            "Joint pricing has a dearer device than device-only pricing": (
                joint["device_price"] > single["device_price"]
            ).all(),
            "Joint pricing has cheaper e-books than device-only pricing": (
                joint["ebook_price"] < single["ebook_price"]
            ).all(),
            "Joint pricing raises both device and book profit": (
                totals.loc["joint", sides] > totals.loc["device_only", sides]
            ).all(),
        },
    )
    for kind, direction, words in (
        ("avid", -1, "falls and the e-book price rises"),
        ("general", 1, "rises and the e-book price falls"),
    ):
        curves = [pricing.policy_slices(policies, kind, share) for share in (0.05, 0.3, 0.6)]
        changes = direction * np.array([curve.iloc[-1] - curve.iloc[0] for curve in curves])
        scores["Figure 3", f"As {kind} penetration grows, the device price {words}"] = bool(
            (changes * [1, -1] > 0).all()
        )

    def mean_date(path: pd.DataFrame) -> float:
        return float(path.index @ path["avid_sales"] / max(path["avid_sales"].sum(), 1e-300))

    avid = [
        (path["avid_share_of_sales"] @ path["sales"]) / path["sales"].sum()
        for path in (static, single, joint)
    ]
    scores["Figure 4", "Avid readers adopt earlier under joint pricing"] = mean_date(
        joint
    ) < mean_date(single)
    scores[
        "Figure 5", "Avid readers' share of sales rises from static to device-only to joint pricing"
    ] = (np.diff(avid) > 0).all()
    scores["Figure 6", "Joint pricing has more owners in every period"] = (
        joint["owners"] > single["owners"]
    ).all()

    shares = 100 * decomposition["gain"] / decomposition["gain"].sum()
    for key in ("effect", "mechanism"):
        scores |= under(
            "Figure 7", shares.groupby(decomposition[key]).sum().to_dict(), "% of the gain: "
        )
    side = (
        decomposition.groupby([decomposition["effect"].str.startswith("device"), "period"])["gain"]
        .sum()
        .unstack(0)
    )
    device, book = side[True], side[False]
    scores["Figure 7", "The device side gains more than the book side"] = device.sum() > book.sum()
    scores["Figure 8", "Device effects shrink over time and book effects grow"] = (
        device.iloc[-1] < device.iloc[0] and book.iloc[-1] > book.iloc[0]
    )
    return scores


def cost_scores(cost_paths: pd.DataFrame) -> Scores:
    scores: Scores = {}
    parts = {str(name): part for name, part in cost_paths.groupby("costs")}
    for name, part in parts.items():
        scores |= under("Table 8", pricing.path_rows(part), f"{name}: ")
    scores["Table 8", "The seller skims under every cost path"] = (
        cost_paths["strategy"] == "skimming"
    ).all()
    scores["Table 8", "The e-book price rises under every cost path"] = all(
        ebook_strategy(p["ebook_price"].to_numpy()) == "investing" for p in parts.values()
    )
    return scores


def monte_carlo_scores(summary: pd.DataFrame) -> Scores:
    designs = {str(name): part.set_index("parameter") for name, part in summary.groupby("design")}
    full, bare = designs["with penetration"], designs["without penetration"]
    scores = under("Table 9", full["truth"].to_dict(), "true: ")
    for name, part in designs.items():
        scores |= under("Table 9", part["mean"].to_dict(), f"{name}: ")
    upgrades = bare.iloc[-1]
    return scores | under(
        "Table 9",
        {
            "With penetration data, each true value lies in the estimates' 95% range": (
                full["bias"].abs() < 2 * full["std_dev"]
            ).all(),
            "Without penetration data, upgrading is much understated": upgrades["bias"]
            < -2 * upgrades["std_dev"],
        },
    )


def two_period_scores() -> Scores:
    found = two_period.brute_force(pricing.USAGE, pricing.DISCOUNT)
    falls = found.second_device_price < found.first_device_price
    rises = found.second_book_price > found.first_book_price
    return under(
        "Appendix 8.3",
        {
            "period 1: book price plus device price over usage": found.first_book_price
            + found.first_device_price / pricing.USAGE,
            "period 2: device price": found.second_device_price,
            "period 2: book price": found.second_book_price,
            "With heavy usage, the device's price falls and the books' rises": falls and rises,
        },
    )
