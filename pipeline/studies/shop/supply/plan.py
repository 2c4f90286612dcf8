"""The shop's plan: which prices may move, when to keep them all, and the test to run next."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from pipeline.pricing.bounds import Menu
from pipeline.pricing.experiment import Arm, design_test
from pipeline.pricing.plans import Advice, advise, status_quo_advice
from pipeline.studies.shop.supply.books import ShopBooks


def plan_prices(
    books: ShopBooks, menu: Menu, held: Collection[str], doubts: Sequence[str], seed: int
) -> Advice:
    """The prices of the roles in `held` stay as they are."""
    still = np.isin(books.roles, list(held))
    lower, upper = (np.where(still, menu.current, end) for end in (menu.lower, menu.upper))
    advice = advise(books, replace(menu, lower=lower, upper=upper), seed, doubts, test=False)
    return _with_test(replace(advice, menu=menu), books)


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
