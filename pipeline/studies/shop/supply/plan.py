"""The shop's plan: which prices may move, when to keep them all, and the test to run next."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from pipeline.pricing.bounds import Menu
from pipeline.pricing.experiment import Arm, design_test
from pipeline.pricing.plans import CONFIDENCE, Advice, advise, gains, status_quo_advice
from pipeline.studies.shop.supply.books import ShopBooks

PARTS_OF_THE_WAY, SMALLEST_STEP = (0.75, 0.5, 0.25), 0.03


def plan_prices(
    books: ShopBooks, menu: Menu, held: Collection[str], doubts: Sequence[str], seed: int
) -> tuple[Advice, bool]:
    """The advice, and whether it stops short of the best. The roles in `held` keep their prices."""
    still = np.isin(books.roles, list(held))
    lower, upper = (np.where(still, menu.current, end) for end in (menu.lower, menu.upper))
    allowed = replace(menu, lower=lower, upper=upper)
    advice = advise(books, allowed, seed, doubts, test=False)
    shorter = None
    if not doubts and advice.steady.advice == "keep":
        shorter = _shorter_step(books, allowed, advice.steady.best.levels[0], seed)
    return _with_test(replace(shorter or advice, menu=menu), books), shorter is not None


def _shorter_step(books: ShopBooks, menu: Menu, best: np.ndarray, seed: int) -> Advice | None:
    """The best plan within part of the way to `best`, if that is likely enough to gain.

    The data may show which way to move a price and not how far, as the demand curve may bend.
    """
    for share in PARTS_OF_THE_WAY:
        step = menu.current + share * (best - menu.current)
        likely = np.mean(gains(books, menu, step[None])[1] > 0) >= CONFIDENCE
        if likely and np.abs(step / menu.current - 1).max() >= SMALLEST_STEP:
            lower, upper = np.sort([menu.current, step], axis=0).clip(menu.lower, menu.upper)
            advice = advise(books, replace(menu, lower=lower, upper=upper), seed, test=False)
            return advice if advice.steady.advice == "change" else None
    return None


def keep_prices(books: ShopBooks, menu: Menu, reason: str) -> Advice:
    return _with_test(status_quo_advice(books, menu, reason), books)


def _with_test(advice: Advice, books: ShopBooks) -> Advice:
    """An arm for each role's reference, in a shop that can tell its customers apart."""
    if not books.log.followed:
        return advice
    arms = design_test(books, advice.menu, advice.steady.best.levels[0])
    tested = [books.names[j] for j in books.references]
    chosen = tuple(arm for arm in arms if arm.product in tested)
    return replace(advice, test=_within_reach(chosen, books, advice.menu))


def _within_reach(arms: tuple[Arm, ...], books: ShopBooks, menu: Menu) -> tuple[Arm, ...]:
    """The test on at most half of the shop's customers: longer, up to a year, and then blunter."""
    halves = dict(zip(menu.products, np.maximum(books.audiences() / 2, 10), strict=True))
    wanted = [arm.periods * max(arm.customers / halves[arm.product], 1) for arm in arms]
    periods = int(min(np.ceil(max(wanted, default=1)), menu.per_year))
    fitted = []
    for arm in arms:
        needed = arm.customers * arm.periods / periods
        customers = int(float(f"{min(needed, halves[arm.product]):.2g}"))
        precision = arm.precision * np.sqrt(needed / customers)
        fitted.append(replace(arm, periods=periods, customers=customers, precision=precision))
    return tuple(fitted)
