"""The prices that a plan may choose from, and the books on which it is made."""

from dataclasses import replace

import numpy as np

from pipeline.pricing.bounds import Menu
from pipeline.studies.ebooks.model import Market, Model
from pipeline.studies.ebooks.settings import Economics
from pipeline.studies.ebooks.supply.books import SellerBooks
from pipeline.studies.ebooks.supply.opening import open_books
from pipeline.studies.ebooks.supply.problem import PRODUCTS, Terms
from pipeline.workflow.plans import menu_from
from pipeline.workflow.settings import PathPlanSettings

BASIS = "a household, for life"


def plan_menu(market: Market, settings: PathPlanSettings, limits: Economics) -> Menu:
    """Around the observed prices, and within any bounds that `limits` put on the paper's game."""
    ebook = market.ebook_price.mean(axis=1)
    seen = dict(zip(PRODUCTS, (market.device_price, ebook), strict=True))
    current = [market.device_price[-1], ebook[-1]]
    menu = menu_from(settings, seen, current, market.periods_per_year, settings.steps)
    lower, upper = menu.lower.copy(), menu.upper.copy()
    for index, product in enumerate(PRODUCTS):
        given = getattr(limits, f"{product}_bounds")
        if given != "auto" and product not in map(str.casefold, settings.bounds):
            lower[index], upper[index] = np.clip(
                [lower[index], upper[index]], *np.maximum(given, 0)
            )
    # All genres move by one amount, and the cheapest must not go below zero.
    lower[1] = max(lower[1], ebook[-1] - market.ebook_price[-1].min())
    return replace(menu, lower=lower, upper=np.maximum(upper, lower))


def plan_books(model: Model, draws: np.ndarray, terms: Terms, menu: Menu) -> SellerBooks:
    span = (min(menu.lower[1], menu.current[1]), max(menu.upper[1], menu.current[1]))
    return open_books(model, draws, terms, span)
