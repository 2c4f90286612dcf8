"""A price plan as artifacts: what `price` writes, and what a report reads back."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pipeline.inference.results import AT_BOUND, BY_PRIOR, UNIDENTIFIED, Fit
from pipeline.pricing.bounds import Menu, price_bounds
from pipeline.pricing.exhibits import certificate_table, plan_exhibits
from pipeline.pricing.frames import advice_tables
from pipeline.pricing.plans import Advice
from pipeline.pricing.wording import Units
from pipeline.reporting.exhibits import Report
from pipeline.workflow.context import Context
from pipeline.workflow.fits import noted
from pipeline.workflow.settings import PlanSettings

TABLES = ("plan", "plan_value", "price_test", "plan_certificates", "plan_summary")


def currency(context: Context[Any]) -> str:
    """The papers' money is the dollar. A user's is unknown unless the settings name it."""
    return context.settings.plan.currency or ("$" if context.simulated else "")


def menu_from(
    settings: PlanSettings,
    seen: Mapping[str, np.ndarray],
    current: Sequence[float] | np.ndarray,
    per_year: int,
    steps: int = 1,
) -> Menu:
    """The menu around each product's regular prices `seen`, or within the user's own bounds."""
    lower, upper = price_bounds(list(seen), list(seen.values()), settings.reach, settings.bounds)
    return Menu(tuple(seen), np.array(current, dtype=float), lower, upper, per_year, steps)


def price_doubts(context: Context[Any], *coefficients: str, every: bool = False) -> list[str]:
    """A reason to keep today's prices, if the data did not decide a price coefficient.

    `coefficients` are the beginnings of their names. Where the draws follow the whole posterior,
    the band can be trusted with some doubt; then, with `every`, it takes all of them, or one that
    is not identified at all.
    """
    if context.params != "estimated":
        return []
    estimates = context.read("estimate", "estimates")
    return _doubts(estimates["parameter"], estimates["note"], coefficients, every)


def fit_doubts(fit: Fit, *coefficients: str, every: bool = False) -> list[str]:
    """`price_doubts` for a fit that was never written."""
    return _doubts(fit.names, fit.notes, coefficients, every)


def _doubts(
    names: Iterable[str], notes: Iterable[str], prices: tuple[str, ...], every: bool
) -> list[str]:
    estimated = {
        name: note
        for name, note in zip(names, notes, strict=True)
        if name.startswith(prices) and "held at" not in note
    }
    flat = any(UNIDENTIFIED in note for note in estimated.values())
    doubtful = [
        name
        for name, note in estimated.items()
        if any(why in note for why in (BY_PRIOR, AT_BOUND, UNIDENTIFIED))
    ]
    if every and not flat and len(doubtful) < len(estimated):
        return []
    text = (
        f"The data are too thin to show how sales respond to price ({', '.join(doubtful)}), so "
        "any gain rests on a prior."
    )
    return [text] * bool(doubtful)


def write_plan(
    context: Context[Any],
    advice: Advice,
    basis: str,
    notes: Sequence[str] = (),
    customers: str = "customers",
) -> None:
    """Write the plan's tables, and lead the stage's summary with it.

    `basis` follows an amount of profit, as in "a household, for life". `notes` are further
    sentences, such as which costs were assumed.
    """
    tables = advice_tables(advice, Units(basis, currency(context), customers))
    summary = tables["plan_summary"]
    for note in notes:
        summary.loc[len(summary)] = ["note", note]
    for name, table in tables.items():
        context.write(name, table)
    context.summary[:0] = summary["text"]
    context.record(plan_certificates=tables["plan_certificates"].to_dict("records"))


def with_plan(context: Context[Any], report: Report) -> Report:
    """The report, led by the plan: its sentences first, and its exhibits as the first section."""
    tables = {name: context.read("price", name) for name in TABLES}
    sections = {"The plan": plan_exhibits(tables), **report.sections}
    if len(tables["plan_certificates"]):
        checks = [*sections.get("Diagnostics", ()), certificate_table(tables["plan_certificates"])]
        sections["Diagnostics"] = checks
    findings = [*tables["plan_summary"]["text"], *report.findings]
    notices = list(report.notices)
    if decided := noted(context, BY_PRIOR):
        notices.insert(
            0,
            f"The data are thin, so a weak prior decided {', '.join(decided)}. The table of "
            "estimates states each prior, and the plan's band includes this doubt.",
        )
    return replace(report, findings=findings, sections=sections, notices=notices)
