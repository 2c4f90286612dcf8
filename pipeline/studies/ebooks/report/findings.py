"""The report's opening sentences, made from the numbers."""

import pandas as pd

from pipeline.studies.ebooks.report.checks import summarise_trials
from pipeline.studies.ebooks.report.pricing import by_scenario
from pipeline.studies.ebooks.supply.scenarios import device_strategy, ebook_strategy


def pricing_findings(
    outcomes: pd.DataFrame, summary: pd.DataFrame, readers: pd.DataFrame
) -> list[str]:
    joint, value = by_scenario(outcomes)["joint"], summary.set_index("scenario")["lifetime_profit"]
    first, last = joint.iloc[0], joint.iloc[-1]
    findings = [
        "Pricing both products over time, the seller takes the device from "
        f"{first.device_price:,.2f} in {first.period} to {last.device_price:,.2f} in "
        f"{last.period}. Its markup goes from {first.markup:,.2f} to {last.markup:,.2f}: "
        f"{device_strategy(joint['markup'].to_numpy())}. The e-book price goes from "
        f"{first.ebook_price:,.2f} to {last.ebook_price:,.2f}: "
        f"{ebook_strategy(joint['ebook_price'].to_numpy())}.",
        f"Lifetime profit a household is {value['static']:,.2f} under static pricing, "
        f"{value['device_only']:,.2f} with the device alone priced over time, and "
        f"{value['joint']:,.2f} with both. The observed prices, held, would earn "
        f"{value['observed']:,.2f}.",
    ]
    if "commitment" in value:
        findings.append(
            f"Committing to the whole price path would earn {value['commitment']:,.2f}, so the "
            f"Coase problem costs {value['commitment'] - value['joint']:,.2f} a household."
        )
    if "myopic" in value:
        findings.append(
            "Against households that ignore the option to wait, the seller would earn "
            f"{value['myopic']:,.2f}."
        )
    unbooked = summary.set_index("scenario")["lifetime_unbooked_upgrade_profit"]
    unbooked = unbooked[unbooked.index.isin(["joint", "commitment"])]
    if unbooked.abs().max() > 0.1 * abs(value["joint"]):
        amounts = " and ".join(
            f"{amount:,.2f} under {name} pricing" for name, amount in unbooked.items()
        )
        findings.append(
            "As in the paper, these profits leave out upgrades, though owners value them. Their "
            f"margin would add {amounts}. The setting price.upgrade_revenue counts it."
        )
    table = readers.query("book_price_factor == 1").pivot_table("value", "measure", "type")
    if "avid" in table:
        share, cross = (
            table.loc["share of households, %"],
            table.loc["device elasticity to the e-book price"],
        )
        findings.append(
            f"Avid readers are {share['avid']:.1f}% of households. A lasting 1% rise in e-book "
            f"prices changes their ownership by {cross['avid']:.2f}%, and general readers' by "
            f"{cross['general']:.2f}%."
        )
    return findings


def skimming_finding(
    printed: pd.DataFrame, summary: pd.DataFrame, readings: pd.DataFrame | None
) -> str:
    theirs, ours = (
        frame.set_index("scenario").loc["joint", "lifetime_profit"] for frame in (printed, summary)
    )
    text = (
        f"At the published parameters, the joint prices of Table 6 earn {theirs:,.0f} a household "
        f"for life, and the equilibrium prices {ours:,.0f}."
    )
    if readings is not None:
        strategies = summarise_trials(readings, ["reading"])["strategy"]
        skims = (strategies == "skimming").sum()
        text += f" The markup falls under {skims} of the {len(strategies)} readings and probes."
    return text


def notices(
    estimates: pd.DataFrame, certificates: pd.DataFrame, assumptions: pd.DataFrame
) -> list[str]:
    found = []
    for opening, heading in (
        ("not identified", "These data do not identify"),
        ("at a bound", "At a bound"),
    ):
        names = estimates.loc[estimates["note"].str.startswith(opening), "parameter"]
        if len(names):
            found.append(f"{heading}: {', '.join(names)}. See the notes of Table 4.")
    found += [
        f"Do not rely on the prices under {row.scenario}: {row.doubt}."
        for row in certificates.itertuples()
        if row.doubt
    ]
    found += [
        f"A bound binds under {row.scenario}: {row.binding_bounds}."
        for row in certificates.itertuples()
        if row.binding_bounds
    ]
    assumed = assumptions[(assumptions["source"] == "assumed") & (assumptions["value"] != 0)]
    if len(assumed):
        amounts = ", ".join(f"price.{row.name} = {row.value:.4g}" for row in assumed.itertuples())
        found.append(f"The prices rest on costs that were assumed, not given: {amounts}.")
    return found
