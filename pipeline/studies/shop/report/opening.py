"""The top of the report: the advice, and the what-if panel."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from pipeline.pricing.wording import chance
from pipeline.reporting.advice import Opening, PriceCard, Slider, WhatIf
from pipeline.reporting.exhibits import Table
from pipeline.reporting.money import amount, percent
from pipeline.studies.shop.report.results import Results


def opening(results: Results, grid: pd.DataFrame, intros: Mapping[str, Sequence[str]]) -> Opening:
    value = results.value
    cards = [
        PriceCard(
            row.product,
            results.money(row.current),
            results.money(row.price),
            percent(row.price / row.current - 1, True) * (abs(row.price / row.current - 1) > 1e-4),
        )
        for row in results.groups.itertuples()
    ]
    if results.changes:
        share = f" ({percent(value['gain'] / value['status_quo'], True)})" * bool(
            value["status_quo"] > 0
        )
        gain = (
            f"Expected gain: {results.money(value['gain'])}{share}, with a 90% band from "
            f"{results.span(value['gain_low'], value['gain_high'])}."
        )
        sentences = [
            f"That is {value['basis']}, on {results.money(value['status_quo'])} at today's prices. "
            "The band is the range that the log leaves open, and the chance of a gain is "
            f"{chance(value['chance_of_gain'])}. These are regular prices: promotions go on as "
            "before."
        ]
    else:
        gain, sentences = value["reason"], []
        if value["gain"] > 0:
            best = " and ".join(
                f"{row.product} at {results.money(row.best_guess)}"
                for row in results.groups.itertuples()
            )
            sentences.append(
                f"The best guess is {best}. Its expected gain is {results.money(value['gain'])}, "
                f"with a 90% band from {results.span(value['gain_low'], value['gain_high'])}."
            )
        sentences += results.sentences("test")
    return Opening(
        currency=f"Price, in {results.money_label}",
        verdict="Change your prices" if results.changes else "Keep today's prices",
        cards=cards,
        gain=gain,
        sentences=[*sentences, *results.sentences("bounds", "note")],
        what_if=_what_if(results, grid),
        introductions=intros,
    )


def other_prices(results: Results, grid: pd.DataFrame) -> Table:
    """The panel's corners and today's prices, for a reader without scripts or on paper."""
    kept = np.ones(len(grid), bool)
    for role, today in results.plan["current"].items():
        prices = grid[f"{role}_price"]
        kept &= prices.isin([prices.min(), today, prices.max()]).to_numpy()
    rows = grid[kept]
    frame = pd.DataFrame(
        {
            results.name(role): rows[f"{role}_price"].map(results.money)
            for role in results.plan.index
        }
    )
    bands = [results.span(row.gain_low, row.gain_high) for row in rows.itertuples()]
    gains = rows["gain"].map(lambda gain: results.money(gain, True))
    frame = pd.concat([frame, pd.DataFrame({"gain": gains, "90% band": bands})], axis=1)
    return Table(
        "Other prices",
        "The lowest, today's and the highest price allowed",
        frame,
        _caution(results),
    )


def _what_if(results: Results, grid: pd.DataFrame) -> WhatIf:
    sliders = []
    for role, row in results.plan.iterrows():
        stops = np.unique(grid[f"{role}_price"])
        today, advised = (int(np.abs(stops - row[name]).argmin()) for name in ("current", "price"))
        sliders.append(Slider(row["product"], list(map(results.money, stops)), today, advised))
    roles = list(results.plan.index)
    cells = [
        [
            results.money(row["profit"]),
            results.money(row["gain"], True),
            results.span(row["gain_low"], row["gain_high"]),
            chance(row["chance_of_gain"]) if row["gain"] else "no change",
            *(amount(row[f"{role}_units"]) for role in roles),
        ]
        for row in grid.to_dict("records")
    ]
    labels = ["All future profit", "Gain over today's prices", "90% band", "Chance of a gain"]
    labels += [f"{results.sold(role)} sold in the next year" for role in roles]
    bands = grid[["gain_low", "gain", "gain_high"]].to_numpy()
    bands = (bands / max(np.abs(bands).max(), 1e-300)).round(4).tolist()
    note = "The sliders cover the prices that a plan may choose. "
    if len(results.groups) > len(results.plan):
        note += "Other products follow their slider, from today's prices to the advised ones. "
    note += _caution(results)
    return WhatIf(sliders, labels, cells, bands, note.strip())


def _caution(results: Results) -> str:
    return " ".join(
        f"The effect of the price of {results.name(role)} is an assumption, not a finding."
        for role in results.held
    )
