"""Estimate demand, and check it on the last periods."""

import numpy as np
import pandas as pd

from pipeline.reporting.money import percent
from pipeline.studies.shop.data import fitted
from pipeline.studies.shop.data.stored import read_states
from pipeline.studies.shop.demand.base import RATES
from pipeline.studies.shop.demand.fitting import Choices, Estimate
from pipeline.studies.shop.demand.holdout import fit_and_validate
from pipeline.studies.shop.demand.series import price_source
from pipeline.studies.shop.settings import Settings
from pipeline.workflow.context import Context


def run(context: Context[Settings]) -> None:
    stored, settings = read_states(context), context.settings.estimate
    log, labels = stored.log, stored.periods["period"]
    discount = context.settings.model.discount
    choices = Choices(discount, settings.market_size, settings.draws, settings.fixed)
    estimate, forecasts = fit_and_validate(log, choices, settings.held_out, context.rng())
    estimates = fitted.estimates_table(estimate, log, stored.roles, settings.fixed)
    held_out, base = fitted.forecast_table(forecasts, log, labels), estimate.base
    context.write("estimates", estimates)
    context.write("demand", fitted.demand_table(estimate.demand))
    context.write("held_out", held_out)
    context.write(
        "fitted",
        pd.concat(
            pd.DataFrame({"role": role, "period": labels, "units": units})
            for role, units in estimate.fitted.items()
        ),
    )
    stock = pd.DataFrame(base.own_stock.astype(np.float32), columns=[f"use_{r:.3g}" for r in RATES])
    owners = {"customer": estimate.histories.customer, "chance_active": base.chance_active}
    context.write("owners", stock.assign(**owners))
    adoption = estimate.demand.adoption
    market = {
        "owners": len(base.chance_active),
        "active": base.chance_active[estimate.histories.ordinary].sum(),
        "waiting": np.nan if adoption is None else np.median(adoption.waiting.sum(axis=1)),
        "source": estimate.market_from,
        **{f"{role}_from": price_source(product) for role, product in log.products.items()},
    }
    context.write("market", [market])
    context.write("diagnostics", pd.DataFrame(_checks(estimate), columns=["check", "result"]))
    context.record(**estimate.owner_fit.diagnostics())

    context.say(f"{market['owners']:,} owners, of whom about {market['active']:,.0f} are active.")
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
    checks = [(f"Owners: {check.lower()}", said) for check, said in estimate.owner_fit.describe()]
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
