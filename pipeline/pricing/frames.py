"""The advice as the tables that `price` writes."""

import numpy as np
import pandas as pd

from pipeline.pricing.books import held
from pipeline.pricing.certificate import Certificate
from pipeline.pricing.experiment import Arm
from pipeline.pricing.plans import Advice, Plan
from pipeline.pricing.wording import Units, describe


def advice_tables(advice: Advice, units: Units) -> dict[str, pd.DataFrame]:
    """By file name. `docs/plans.md` describes the columns."""
    certificates = [
        {"plan": plan.name, **vars(plan.certificate)} for plan in advice.plans if plan.certificate
    ]
    return {
        "plan": pd.concat([_prices(advice, plan) for plan in advice.plans], ignore_index=True),
        "plan_value": pd.DataFrame([_value(plan, units) for plan in advice.plans]),
        "plan_certificates": pd.DataFrame(
            certificates, columns=["plan", *Certificate.__annotations__]
        ),
        "price_test": pd.DataFrame(map(vars, advice.test), columns=list(Arm.__annotations__)),
        "plan_summary": pd.DataFrame(describe(advice, units).items(), columns=["topic", "text"]),
    }


def _prices(advice: Advice, plan: Plan) -> pd.DataFrame:
    menu = advice.menu
    best = menu.schedule(plan.best.levels)
    current, lower, upper = (
        menu.schedule(held(level[None], len(plan.best.levels)))
        for level in (menu.current, menu.lower, menu.upper)
    )
    close = 1e-4 * (upper - lower) * (plan.advice == "change")
    bound = np.select([best - lower < close, upper - best < close], ["lower", "upper"], "")
    return pd.DataFrame(
        {
            "plan": plan.name,
            "step": np.repeat(np.arange(1, len(best) + 1), len(menu.products)),
            "product": list(menu.products) * len(best),
            "current": current.ravel(),
            "price": (best if plan.advice == "change" else current).ravel(),
            "lower": lower.ravel(),
            "upper": upper.ravel(),
            "best_guess": best.ravel(),
            "at_bound": np.where(close > 0, bound, "").ravel(),
        }
    )


def _value(plan: Plan, units: Units) -> dict[str, object]:
    return {
        "plan": plan.name,
        "status_quo": plan.status_quo,
        "profit": plan.status_quo + plan.gain,
        "gain": plan.gain,
        "gain_low": plan.gain_low,
        "gain_high": plan.gain_high,
        "chance_of_gain": plan.chance_of_gain,
        "advice": plan.advice,
        "reason": plan.reason,
        "gain_from_breaking": plan.gain_from_breaking,
        "basis": units.basis,
        "currency": units.currency,
    }
