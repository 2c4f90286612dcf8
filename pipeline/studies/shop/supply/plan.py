"""The shop's plan: which prices may move, when to keep them all, and the test to run next."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from pipeline.pricing.bounds import Menu, price_bounds
from pipeline.pricing.experiment import Arm, design_test
from pipeline.pricing.plans import Advice, advise, status_quo_advice
from pipeline.studies.shop.model import Log
from pipeline.studies.shop.settings import Plan
from pipeline.studies.shop.supply.books import ShopBooks


def shop_menu(log: Log, names: Mapping[str, str], settings: Plan) -> Menu:
    """`names` are the reference products by role. The user's bounds may go by either."""
    given = {names.get(key.casefold(), key): bounds for key, bounds in settings.bounds.items()}
    products = tuple(names[role] for role in log.products)
    seen = [product.regular for product in log.products.values()]
    lower, upper = price_bounds(products, seen, settings.reach, given)
    return Menu(products, np.array([p[-1] for p in seen]), lower, upper, round(log.per_year))


def plan_prices(
    books: ShopBooks, menu: Menu, held: Mapping[str, str], doubts: Sequence[str], seed: int
) -> Advice:
    """`held` gives, by role, why a price's effect is unknown; that price then stays as it is."""
    still = np.array([role in held for role in books.log.products])
    if still.all():
        advice = status_quo_advice(books, menu, " ".join([*held.values(), *doubts]))
    else:
        lower, upper = (np.where(still, menu.current, end) for end in (menu.lower, menu.upper))
        advice = advise(books, replace(menu, lower=lower, upper=upper), seed, doubts)
    arms = design_test(books, menu, advice.steady.best.levels[0])
    return replace(advice, menu=menu, test=_within_reach(arms, books, menu))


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
