"""Estimate demand, and check it on the last periods."""

import numpy as np
import pandas as pd

from pipeline.reporting.money import percent
from pipeline.studies.shop.data import fitted
from pipeline.studies.shop.data.stored import read_states
from pipeline.studies.shop.demand.base import RATES
from pipeline.studies.shop.demand.estimate import Choices, Estimate
from pipeline.studies.shop.settings import Settings
from pipeline.workflow.context import Context


def run(context: Context[Settings]) -> None:
    stored, settings = read_states(context), context.settings.estimate
    discount = context.settings.model.discount
    choices = Choices(discount, settings.market_size, settings.draws, settings.fixed)
    estimate, tables = fitted.fit_tables(stored, choices, settings.held_out, context.rng())
    for name, table in tables.items():
        context.write(name, table)
    estimates, held_out = tables["estimates"], tables["held_out"]
    if (panel := estimate.panel) is not None:
        names = [f"use_{rate:.3g}" for rate in RATES]
        stock = pd.DataFrame(panel.base.own_stock.astype(np.float32), columns=names)
        owners = {"customer": panel.histories.customer, "chance_active": panel.base.chance_active}
        context.write("owners", stock.assign(**owners))
        context.record(**panel.fit.diagnostics())
    context.write("diagnostics", pd.DataFrame(_checks(estimate), columns=["check", "result"]))

    if estimate.owners > 0:
        context.say(
            f"{estimate.owners:,.0f} owners, of whom about {estimate.active:,.0f} are active."
        )
    held = fitted.held_prices(estimates, stored.roles)
    if held:
        assumed = " and ".join(stored.names[role] for role in held)
        context.write("blind_spots", {"rests_on": [f"an assumed effect of the price of {assumed}"]})
    for role, name in stored.names.items():
        row = estimates.set_index("parameter").loc[f"{role}.elasticity"]
        if role in held:
            context.warn(held[role])
        else:
            context.say(
                f"{name}: a 1% higher regular price sells {row['estimate']:.2f}% less "
                f"({row['lower']:.2f} to {row['upper']:.2f})."
            )
    if len(held_out):
        model, naive = map(percent, fitted.forecast_errors(held_out))
        context.say(f"Held-out periods: off by {model}, and by {naive} for repeating the past.")


def _checks(estimate: Estimate) -> list[tuple[str, str]]:
    described = estimate.panel.fit.describe() if estimate.panel else []
    checks = [(f"Owners: {check.lower()}", said) for check, said in described]
    checks += [
        (f"Common shocks to the {role}'s sales, a period", percent(size))
        for role, size in estimate.shocks.items()
    ]
    if (sample := estimate.sample) is not None:
        behind = sample.starts - sample.starts.min()
        checks += [
            (
                "Buyers: starts",
                f"{(behind < 0.5).sum()} of {len(behind)} ended within 0.5 of the best log "
                f"posterior; the worst ended {behind.max():.3g} lower",
            ),
            ("Buyers: gain promised by another step", f"{sample.residual:.2g}"),
        ]
    return checks
