"""From a study's books to advice: two plans, each with its gain, its band and its chance."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pipeline.inference.draws import BAND
from pipeline.pricing.books import Books, held
from pipeline.pricing.bounds import Menu
from pipeline.pricing.certificate import Certificate, certify
from pipeline.pricing.experiment import Arm, design_test
from pipeline.pricing.search import Best, best_prices, expected_profit

CONFIDENCE = 0.8
# A gain below this share of profit is rounding.
NEGLIGIBLE = 1e-7


@dataclass(frozen=True)
class Plan:
    """The best change that was found, and whether to make it.

    `best.levels` and the gain describe that change even where the advice is to keep today's
    prices, for `reason`. `gain_from_breaking` is what the seller gains, in the money of that time,
    by announcing new prices after a year.
    """

    name: str
    best: Best
    status_quo: float
    gain: float
    gain_low: float
    gain_high: float
    chance_of_gain: float
    reason: str
    certificate: Certificate | None = None
    gain_from_breaking: float = np.nan

    @property
    def advice(self) -> str:
        return "keep" if self.reason else "change"


@dataclass(frozen=True)
class Advice:
    """`test` is empty where the steady plan is in no doubt."""

    menu: Menu
    steady: Plan
    path: Plan
    test: tuple[Arm, ...] = ()

    @property
    def plans(self) -> tuple[Plan, Plan]:
        return self.steady, self.path


def find_plans(books: Books, menu: Menu, doubts: Sequence[str] = ()) -> Advice:
    """Both plans and their bands. `doubts` are reasons to keep today's prices whatever the gain."""
    rough = books.rough()
    steady = _value("steady", books, menu, best_prices(rough, menu, 1), doubts)
    if menu.steps == 1:
        return Advice(menu, steady, replace(steady, name="path"))
    path = _value(
        "path", books, menu, best_prices(rough, menu, menu.steps, [steady.best.levels]), doubts
    )
    if path.gain < steady.gain:  # it fitted the few draws of the search
        flat = replace(steady.best, levels=held(steady.best.levels, menu.steps))
        path = replace(steady, name="path", best=flat)
    return Advice(menu, steady, path)


def advise(
    books: Books, menu: Menu, seed: int, doubts: Sequence[str] = (), test: bool = True
) -> Advice:
    """`find_plans`, with certificates, the gain from breaking the path, and any price `test`."""
    found = find_plans(books, menu, doubts)
    steady = replace(found.steady, certificate=certify(books, menu, found.steady.best, seed))
    path = replace(steady, name="path")
    if menu.steps > 1:
        path = replace(
            found.path,
            certificate=certify(books, menu, found.path.best, seed),
            gain_from_breaking=_gain_from_breaking(books.rough(), menu, found.path.best.levels),
        )
    arms = design_test(books, menu, steady.best.levels[0]) if test and steady.reason else ()
    return Advice(menu, steady, path, arms)


def status_quo_advice(books: Books, menu: Menu, reason: str) -> Advice:
    """Today's prices without a search, where they are the best by construction."""
    steady = _value("steady", books, menu, Best(menu.status_quo, 0.0), [reason])
    return Advice(replace(menu, steps=1), steady, replace(steady, name="path"))


def gains(books: Books, menu: Menu, levels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """At each draw, the status quo's profit and what the prices `levels` add to it."""
    before, after = books.profit(
        menu.schedule(np.stack([held(menu.status_quo, len(levels)), levels]))
    )
    return before, after - before


def _value(name: str, books: Books, menu: Menu, best: Best, doubts: Sequence[str]) -> Plan:
    before, gain = gains(books, menu, best.levels)
    chance = float((gain > NEGLIGIBLE * np.abs(before)).mean())
    reasons = list(doubts)
    if not reasons and gain.mean() <= NEGLIGIBLE * np.abs(before).mean():
        reasons = ["No prices within the bounds are expected to earn more."]
    elif not reasons and chance < CONFIDENCE:
        reasons = [f"The chance of a gain is under {CONFIDENCE:.0%}, so the data cannot tell."]
    low, high = np.quantile(gain, BAND, method="weibull")  # covers as stated with few draws
    return Plan(
        name, best, float(before.mean()), float(gain.mean()), low, high, chance, " ".join(reasons)
    )


def _gain_from_breaking(books: Books, menu: Menu, levels: np.ndarray) -> float:
    """Customers believed the path for a year, and will believe its replacement."""
    later, then = books.after(menu.schedule(levels), menu.per_year), menu.later(menu.per_year)
    promised = held(levels[min(menu.per_year // menu.span, len(levels) - 1) :], len(levels))
    fresh = best_prices(later, then, len(levels), [promised]).levels
    kept, broken = expected_profit(later, then, np.stack([promised, fresh]))
    return max(float(broken - kept), 0.0)
