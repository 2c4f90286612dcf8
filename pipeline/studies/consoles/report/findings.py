"""The report's opening sentences and warnings, made from the numbers."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

from pipeline.reporting.money import money
from pipeline.studies.consoles.report import pricing as pricing_exhibits
from pipeline.studies.consoles.settings import Settings
from pipeline.workflow.context import Context
from pipeline.workflow.fits import read_estimates
from pipeline.workflow.plans import currency

# A deviation that gains more than this share of profit is no rounding error.
DEVIATION = 1e-5
SOURCES = (
    "The model follows Lee's online appendix. The forms of beliefs, software utility, the "
    "instruments other than those for price, porting costs and welfare are our reconstruction, "
    "and makers' prices are our extension: none of these should be cited as Lee's."
)


def findings(context: Context[Settings]) -> list[str]:
    values, rows = read_estimates(context), context.read("counterfactual", "experiments")
    own = rows.query("experiment == 'console_price' and changed == console")
    forced = rows[rows["experiment"] == "compatibility"]
    ban = context.read("counterfactual", "exclusivity").query("scenario == 'ban'")
    makers = context.read("price", "makers").query("scenario == 'no_royalty'")
    unit = currency(context)
    shifts = ", ".join(
        f"{money(r.price_shift, unit, True)} for {r.product}" for r in makers.itertuples()
    )
    return [
        f"The estimated monthly discount factor is {values['discount']:.3f}. A permanent 1% rise "
        f"in a console's price changes its sales by {_listed(own['value'], own['console'], '%')}.",
        f"With every game on every console, {_effects(forced, unit)}",
        f"With exclusive ties banned and developers choosing again, {_effects(ban, unit)}",
        "Among our regimes, which are no advice, makers that earned no royalties on games would "
        f"change their past prices by {shifts}.",
        SOURCES,
    ]


def _listed(values: pd.Series, consoles: pd.Series, unit: str) -> str:
    return ", ".join(f"{v:+,.1f}{unit} for {c}" for v, c in zip(values, consoles, strict=True))


def games_and_welfare(rows: pd.DataFrame, unit: str) -> str:
    """One experiment's effects on game sales and on welfare, with any intervals."""
    found = rows.set_index("measure")

    def said(measure: str, write: Callable[[float], str]) -> str:
        value, low, high = found.loc[measure, ["value", "low", "high"]]
        interval = f" (95% interval {write(low)} to {write(high)})" if low <= high else ""
        return write(value) + interval

    games = said("game_sales_percent", "{:+.1f}%".format)
    welfare = said("welfare", partial(money, currency=unit, signed=True))
    return f"game sales by {games} and households' welfare by {welfare}"


def _effects(rows: pd.DataFrame, unit: str) -> str:
    sales = rows[rows["measure"] == "console_sales_percent"]
    return (
        f"console sales change by {_listed(sales['value'], sales['console'], '%')}, "
        f"{games_and_welfare(rows, unit)}."
    )


def notices(context: Context[Settings]) -> list[str]:
    estimates, summary = context.read("estimate", "estimates"), context.read("estimate", "summary")
    doubtful = estimates[estimates["note"].str.contains("bound|identified")]
    equilibria = context.read("price", "porting_equilibria")
    makers, fits = context.read("price", "makers"), context.read("robustness", "fits")
    failed = (
        pricing_exhibits.read_experiments(context).groupby("specification")["failed_draws"].max()
    )
    checks = [
        (
            len(doubtful),
            f"These data do not pin down {', '.join(doubtful['parameter'])}, so the results may "
            "mean little. Fix what you know under [estimate.fixed].",
        ),
        (
            ~summary["ownership_moment"],
            "No count of owning households was used, so complementarity rests on functional form.",
        ),
        (
            read_estimates(context)["software.price"] >= 0,
            "Demand for games rises with price. Fix software.price under [estimate.fixed].",
        ),
        (fits["objective"].isna(), "Some specifications were not fitted; the diagnostics say why."),
        (failed, f"{failed.sum()} parameter draws had no solution and are not in the intervals."),
        (
            equilibria["titles_still_moving"],
            "Developers' best responses cycle, so some titles would still move.",
        ),
        (
            makers["relative_deviation_gain"] > DEVIATION,
            "A maker can gain by leaving the prices shown, which are only a local equilibrium.",
        ),
        (makers["at_bound"], "A maker's price is at the bound that price.largest_shift sets."),
    ]
    return [notice for applies, notice in checks if np.any(applies)]
