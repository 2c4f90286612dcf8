"""One made-up shop from its export to its plan, in memory, and what that plan truly earns."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pipeline.pricing.bounds import Menu, price_bounds
from pipeline.pricing.plans import Advice
from pipeline.pricing.scoring import score_plans
from pipeline.studies.shop.data import fitted
from pipeline.studies.shop.data.cleaning import clean
from pipeline.studies.shop.data.export import draw_export
from pipeline.studies.shop.data.lines import plain_lines
from pipeline.studies.shop.data.states import build_states, to_log
from pipeline.studies.shop.data.world import Shop, TrueBooks, draw_shop
from pipeline.studies.shop.demand.fitting import Choices, Estimate
from pipeline.studies.shop.demand.holdout import fit_and_validate
from pipeline.studies.shop.model import Log
from pipeline.studies.shop.settings import PATTERNS, Products, Settings
from pipeline.studies.shop.supply.books import ShopBooks
from pipeline.studies.shop.supply.plan import plan_prices, shop_menu
from pipeline.tables.cleaning import Cleaning
from pipeline.tables.datacheck.review import Review

COLUMNS = ("date", "customer", "product", "quantity", "price")


@dataclass(frozen=True)
class Trial:
    """`menu` holds the true prices of today, and the bounds around the true regular prices."""

    shop: Shop
    truth: TrueBooks
    menu: Menu
    log: Log
    estimate: Estimate
    books: ShopBooks
    advice: Advice


def run_trial(settings: Settings, number: int, seed: int) -> Trial:
    """The estimator is given the export and the two costs, and nothing else."""
    rng, size, discount = np.random.default_rng(seed), settings.simulate, settings.model.discount
    shop = draw_shop(number, size.months)
    export = draw_export(shop, size.customers, rng)
    raw = export.sales.set_axis(COLUMNS, axis=1).assign(_file="sales", _line=pd.NA)
    review = Review(settings.checks, Cleaning())
    lines = plain_lines(raw, dict(zip(COLUMNS, export.sales, strict=True)), review.cleaning)
    products = Products.model_validate({**PATTERNS, "sizes": {}})
    tables = build_states(clean(lines, products, settings.ingest, review), settings.states)
    log, roles, own = to_log(tables), tables["roles"], settings.estimate
    choices = Choices(discount, own.market_size, own.draws, own.fixed)
    estimate, forecasts = fit_and_validate(log, choices, own.held_out, rng)
    held = fitted.held_prices(fitted.estimates_table(estimate, log, roles, own.fixed), roles)
    doubts = fitted.forecast_doubts(
        fitted.forecast_table(forecasts, log, tables["periods"]["period"])
    )
    costs = dict(zip(log.products, shop.costs, strict=True))
    books = ShopBooks(estimate.demand, log, costs, discount, estimate.base.chance_active.sum())
    menu = shop_menu(log, dict(zip(roles["role"], roles["product"], strict=True)), settings.plan)
    advice = plan_prices(books, menu, held, doubts, seed)
    seen = shop.regular[shop.earlier :].T
    lower, upper = price_bounds(menu.products, list(seen), settings.plan.reach, {})
    truth = TrueBooks(shop, size.customers, export.waiting, export.active, discount)
    true_menu = replace(menu, current=seen[:, -1], lower=lower, upper=upper)
    return Trial(shop, truth, true_menu, log, estimate, books, advice)


def score_trial(trial: Trial) -> dict[str, Any]:
    """The steady plan at the truth. Its changes apply, in percent, to the true prices."""
    plan, menu = trial.advice.steady, trial.menu
    levels = np.clip(
        plan.best.levels / trial.advice.menu.current * menu.current, menu.lower, menu.upper
    )
    plan = replace(plan, best=replace(plan.best, levels=levels))
    score = score_plans(Advice(menu, plan, plan), trial.truth)[0]
    return {**score, "status_quo": plan.status_quo, "reason": plan.reason}
