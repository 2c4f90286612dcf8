"""The advice in plain sentences."""

from dataclasses import dataclass

import numpy as np

from pipeline.pricing.plans import CONFIDENCE, Advice, Plan
from pipeline.reporting.money import amount, money, percent

PERIODS = {1: "year", 4: "quarter", 12: "month", 52: "week"}


@dataclass(frozen=True)
class Units:
    """`basis` follows an amount of profit, as in "a household, for life"."""

    basis: str
    currency: str = ""
    customers: str = "customers"


def describe(advice: Advice, units: Units) -> dict[str, str]:
    """Sentences by topic: `advice`, `bounds`, `path` and `test`. A topic may be missing."""
    sentences = {
        "advice": _steady(advice, units),
        "bounds": _bounds(advice, units),
        "test": _test(advice, units),
        "path": _path(advice, units),
    }
    return {topic: text for topic, text in sentences.items() if text}


def _steady(advice: Advice, units: Units) -> str:
    plan, menu, unit = advice.steady, advice.menu, units.currency
    moves = _listed(
        [
            f"keep {name} at {money(old, unit)}"
            if abs(new - old) <= 1e-4 * old
            else f"{'raise' if new > old else 'lower'} {name} from {money(old, unit)} to "
            f"{money(new, unit)}"
            for name, old, new in zip(menu.products, menu.current, plan.best.levels[0], strict=True)
        ]
    )
    trend = " Prices then follow their trend." if np.any(menu.trend) else ""
    if plan.advice == "change":
        return f"Plan: {moves}.{trend} This gains {_gain(plan, units)}"
    today = _listed(
        [f"{n} {money(p, unit)}" for n, p in zip(menu.products, menu.current, strict=True)]
    )
    text = f"Plan: keep today's prices ({today}). {plan.reason}"
    if plan.gain <= 0 or np.allclose(plan.best.levels[0], menu.current, rtol=1e-4, atol=0):
        return text
    opening = "The" if plan.chance_of_gain < CONFIDENCE else "With that doubt set aside, the"
    return f"{text} {opening} best guess, to {moves}, would gain {_gain(plan, units)}"


def _gain(plan: Plan, units: Units) -> str:
    unit = units.currency
    share = f" ({percent(plan.gain / plan.status_quo, True)})" if plan.status_quo > 0 else ""
    text = (
        f"{money(plan.gain, unit)} {units.basis}, on {money(plan.status_quo, unit)} at today's "
        f"prices{share}."
    )
    if plan.gain_low == plan.gain_high:
        return f"{text} The parameters are taken as known, so there is no band."
    return (
        f"{text} The 90% band is {money(plan.gain_low, unit)} to {money(plan.gain_high, unit)}, "
        f"and the chance of a gain is {chance(plan.chance_of_gain)}."
    )


def chance(share: float) -> str:
    return "over 99%" if share > 0.99 else "under 1%" if share < 0.01 else f"{share:.0%}"


def _bounds(advice: Advice, units: Units) -> str:
    menu, prices = advice.menu, advice.steady.best.levels[0]
    close = 1e-4 * (menu.upper - menu.lower)
    found = [
        f"{_listed(names)} {'are' if len(names) > 1 else 'is'} at the {word} price allowed"
        for word, gap in (("lowest", prices - menu.lower), ("highest", menu.upper - prices))
        if (names := [name for name, at in zip(menu.products, gap < close, strict=True) if at])
    ]
    if advice.steady.advice == "keep" or not found:
        return ""
    return (
        f"In this plan {_listed(found)}. Profit is still rising there, and the data do not say "
        "how far."
    )


def _path(advice: Advice, units: Units) -> str:
    plan, menu, unit = advice.path, advice.menu, units.currency
    if menu.steps == 1:
        searched = advice.steady.certificate is not None
        return "Only lasting prices are compared, so the path equals this plan." * searched
    if plan.advice == "keep":
        return (
            "" if advice.steady.advice == "keep" else f"No announced path is advised. {plan.reason}"
        )
    if plan.gain - advice.steady.gain <= 1e-3 * abs(plan.gain):
        return "An announced path of prices would earn no more."
    prices = menu.schedule(plan.best.levels)[:: menu.span]
    listed = "; ".join(
        f"{name} {', '.join(money(price, unit) for price in column)}"
        for name, column in zip(menu.products, prices.T, strict=True)
    )
    return (
        f"An announced path, with a new price every {_periods(menu.span, menu.per_year, True)} "
        f"({listed}), gains {money(plan.gain, unit)} (90% band {money(plan.gain_low, unit)} to "
        f"{money(plan.gain_high, unit)}). It is a promise: breaking it after a year would gain "
        f"{money(plan.gain_from_breaking, unit)} then, if customers believed the next one."
    )


def _test(advice: Advice, units: Units) -> str:
    if not advice.test:
        return ""
    groups = _listed(
        [
            f"{arm.product} at {money(arm.price, units.currency)} to {amount(arm.customers)}"
            for arm in advice.test
        ]
    )
    return (
        f"Price test: for {_periods(advice.test[0].periods, advice.menu.per_year)}, offer {groups} "
        f"{units.customers} chosen at random, and keep today's prices for "
        f"{amount(max(arm.customers for arm in advice.test))} others. With fewer, run it longer."
    )


def _periods(count: int, per_year: int, bare: bool = False) -> str:
    name = PERIODS.get(per_year, "period")
    return f"{count} {name}s" if count > 1 else name if bare else f"one {name}"


def _listed(parts: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(parts[:-1]), parts[-1]]))
