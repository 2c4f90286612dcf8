"""Recovery of Tables 3 and 4 from simulated panels, and what the plans made from them earn."""

from dataclasses import dataclass, replace

import numpy as np

from pipeline.inference.montecarlo import Replication, compare
from pipeline.numerics.tasks import in_turn
from pipeline.pricing.books import Books
from pipeline.pricing.bounds import Menu
from pipeline.pricing.plans import find_plans
from pipeline.pricing.scoring import score_plans
from pipeline.studies.razors.demand.doubt import doubt_about
from pipeline.studies.razors.demand.estimator import estimate
from pipeline.studies.razors.paper import World, paper_world
from pipeline.studies.razors.settings import Estimate, Model, Plan, Price, Settings, Simulate
from pipeline.studies.razors.supply.books import open_books
from pipeline.studies.razors.supply.plan import PRICES, Customers, plan_menu
from pipeline.workflow.context import Context
from pipeline.workflow.montecarlo import run_montecarlo
from pipeline.workflow.plans import fit_doubts

# The true market is worked out once, with up to this many times the households and types.
CLOSER = 12


@dataclass(frozen=True)
class Experiment:
    world: World
    size: Simulate
    model: Model
    estimate: Estimate
    price: Price
    plan: Plan
    menu: Menu
    truth: Books

    def __call__(self, seed: int) -> Replication:
        """The fit and the plan are given the panel and the market, and nothing else."""
        market = self.world.market
        panel = self.world.draw(self.model, self.size, np.random.default_rng([seed, 1]))
        fit = estimate(market, panel, self.model, self.estimate, seed, in_turn).fit
        doubt = doubt_about(market.names, fit.values, fit.covariance, self.plan.draws, seed)
        customers = Customers(market, self.model, panel, doubt, self.price, seed, in_turn)
        books = open_books(customers.accounts(self.plan.types), self.menu)
        advice = find_plans(books, self.menu, fit_doubts(fit, *PRICES))
        return replace(compare(fit, self.world.truth), plans=score_plans(advice, self.truth))


def run(context: Context[Settings]) -> None:
    settings, world = context.settings, paper_world(context.spec("parameters.toml"))
    market, model, size, price = world.market, settings.model, settings.simulate, settings.price
    closer, seed = min(CLOSER, settings.montecarlo.samples), context.seed("truth")
    more = size.model_copy(update={"buyers": max(size.buyers * closer // 4, size.buyers)})
    panel = world.draw(model, more, context.rng("true households"))
    menu = plan_menu(market, panel, settings.plan, settings.states.sale_depth)
    known = doubt_about(market.names, world.truth, None, 2, seed)
    many = price.model_copy(update={"candidates": closer * price.candidates})
    customers = Customers(market, model, panel, known, many, seed, context.map)
    accounts = customers.accounts(closer * settings.plan.types)
    truth = open_books(accounts, menu)
    # Workers cannot be sent this stage's way of running tasks.
    truth = replace(
        truth, accounts=replace(accounts, demand=replace(accounts.demand, spread=in_turn))
    )
    design = Experiment(world, size, model, settings.estimate, price, settings.plan, menu, truth)
    run_montecarlo(context, {"paper": design}, settings.montecarlo.samples)
