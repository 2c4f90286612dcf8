"""One made-up shop from its export to its plan, and what that plan truly earns."""

import tempfile
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from pipeline.pricing.bounds import Menu, price_bounds
from pipeline.pricing.plans import Advice
from pipeline.pricing.scoring import score_plans
from pipeline.studies.shop.data.advice import Priced, advise_prices
from pipeline.studies.shop.data.export import COLOUR_REFILL, NAMES, draw_export
from pipeline.studies.shop.data.fitted import fit_tables
from pipeline.studies.shop.data.reader.files import Specs
from pipeline.studies.shop.data.reading import read_log
from pipeline.studies.shop.data.roles import assign_roles
from pipeline.studies.shop.data.states import build_states
from pipeline.studies.shop.data.stored import Stored
from pipeline.studies.shop.data.world import COLOUR, Shop, TrueBooks, draw_shop
from pipeline.studies.shop.demand.estimate import Choices, Estimate
from pipeline.studies.shop.model import CONSUMABLE, DURABLE
from pipeline.studies.shop.settings import PATTERNS, Products, Settings
from pipeline.tables.cleaning import Cleaning
from pipeline.tables.datacheck.review import Review
from pipeline.tables.options import InputSettings
from pipeline.workflow.specs import DATA_SPECS


@dataclass(frozen=True)
class Trial:
    """`menu` holds the true prices of today, and the bounds around the true regular prices."""

    shop: Shop
    truth: TrueBooks
    menu: Menu
    stored: Stored
    estimate: Estimate
    priced: Priced


def run_trial(settings: Settings, number: int, seed: int, customers: bool = True) -> Trial:
    """The estimator is given the export, with or without its `customers`, and the two costs."""
    rng, size, discount = np.random.default_rng(seed), settings.simulate, settings.model.discount
    shop = draw_shop(number, size.months, size.features)
    export = draw_export(shop, size.customers, rng)
    chosen = Products.model_validate(
        {**PATTERNS, "apart": [], "sizes": {}, "kits": {}, "renamed": {}}
    )
    specs, review = Specs((DATA_SPECS / "shop").joinpath), Review(settings.checks, Cleaning())
    with tempfile.TemporaryDirectory() as folder:
        sales = export.sales if customers else export.sales.drop(columns="Customer")
        sales.to_parquet(Path(folder, "sales.parquet"))
        cleaned, _ = read_log(
            Path(folder), specs, InputSettings(), settings.ingest, chosen, review, assign_roles
        )
    stored, own = Stored.of(build_states(cleaned, settings.states)), settings.estimate
    estimate, fit = fit_tables(
        stored, Choices(discount, own.market_size, own.draws, own.fixed), own.held_out, rng
    )
    costs = ("log", "log") if "Cost" in sales else shop.costs
    price = settings.price.model_copy(
        update={"durable_cost": costs[0], "consumable_cost": costs[1]}
    )
    priced = advise_prices(stored, fit, price, settings.plan, discount, "", seed)

    seen = [*shop.regular[shop.earlier :].T]
    seen += [COLOUR * seen[1]] * bool(shop.features.colour.any())
    products = (DURABLE, CONSUMABLE, "colour")[: len(seen)]
    lower, upper = price_bounds(products, seen, settings.plan.reach, {})
    menu = Menu(products, np.array(seen)[:, -1], lower, upper, 12)
    truth = TrueBooks(shop, size.customers, export.waiting, export.active, discount)
    return Trial(shop, truth, menu, stored, estimate, priced)


def score_trial(trial: Trial) -> dict[str, Any]:
    """The steady plan at the truth. Its changes apply, in percent, to the true prices."""
    advice, rows, menu = trial.priced.advice, trial.priced.price_list, trial.menu
    changes = dict(
        zip(advice.menu.products, advice.steady.best.levels[0] / advice.menu.current, strict=True)
    )
    product = rows["role"].mask(rows["product"] == NAMES[COLOUR_REFILL], "colour")
    moved = rows["group"].groupby(product).first()[list(menu.products)].map(changes).to_numpy()
    levels = np.clip(moved * menu.current, menu.lower, menu.upper)[None]
    plan = replace(advice.steady, best=replace(advice.steady.best, levels=levels))
    score = score_plans(Advice(menu, plan, plan), trial.truth)[0]
    return {**score, "status_quo": plan.status_quo, "reason": plan.reason}
