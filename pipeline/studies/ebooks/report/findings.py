"""The report's opening sentences, made from the numbers."""

from functools import partial

import pandas as pd

from pipeline.reporting.money import money, percent
from pipeline.studies.ebooks.report.checks import summarise_trials
from pipeline.studies.ebooks.report.pricing import by_scenario
from pipeline.studies.ebooks.supply.problem import REGIMES
from pipeline.studies.ebooks.supply.scenarios import device_strategy, ebook_strategy


def _regime_findings(outcomes: pd.DataFrame, summary: pd.DataFrame, unit: str) -> list[str]:
    joint, totals = by_scenario(outcomes)["joint"], summary.set_index("scenario")
    value, full = totals["lifetime_profit"], totals["full_books_profit"]
    first, last, say = joint.iloc[0], joint.iloc[-1], partial(money, currency=unit)
    findings = [
        "The paper's joint regime, which is no advice, takes the device from "
        f"{say(first.device_price)} in {first.period} to {say(last.device_price)} in "
        f"{last.period}. Its markup goes from {say(first.markup)} to {say(last.markup)}: "
        f"{device_strategy(joint['markup'].to_numpy())}. The e-book price goes from "
        f"{say(first.ebook_price)} to {say(last.ebook_price)}: "
        f"{ebook_strategy(joint['ebook_price'].to_numpy())}."
    ]
    lead = value["joint"] - value["device_only"]
    findings.append(
        "The paper's books average households into two types and, unless price.upgrade_revenue is "
        f"set, leave out upgrades. On them, joint pricing earns {say(value['joint'])} a household "
        f"for life: {say(abs(lead))} ({percent(abs(lead) / max(abs(value['joint']), 1e-300))}) "
        f"{'more' if lead >= 0 else 'less'} than pricing the device alone over time, and against "
        f"{say(value['static'])} under static pricing. On full books the three earn "
        f"{say(full['joint'])}, {say(full['device_only'])} and {say(full['static'])}, and the "
        f"observed prices {say(full['observed'])}."
    )
    for name, opening in (
        ("commitment", "Committing to the whole price path"),
        ("myopic", "Pricing against households that ignore the option to wait"),
    ):
        if name in value:
            findings.append(
                f"{opening} would earn {say(value[name])} on the paper's books. On full books, "
                f"with the estimated households, those prices earn {say(full[name])}."
            )
    return findings


def pricing_findings(
    outcomes: pd.DataFrame, summary: pd.DataFrame, readers: pd.DataFrame, unit: str
) -> list[str]:
    solved = set(REGIMES) <= set(summary["scenario"])
    findings = _regime_findings(outcomes, summary, unit) if solved else []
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
        f"At the published parameters, the joint prices of Table 6 earn {money(theirs, '$')} a "
        f"household for life on the paper's books, and the equilibrium prices {money(ours, '$')}."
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
