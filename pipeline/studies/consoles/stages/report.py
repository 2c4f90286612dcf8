"""The report: findings in plain sentences, the paper's exhibits, our extension, diagnostics."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from pipeline.reporting.exhibits import Figure, Report, Table
from pipeline.studies.consoles.report import demand
from pipeline.studies.consoles.report import pricing as pricing_exhibits
from pipeline.studies.consoles.report.scores import our_values
from pipeline.studies.consoles.settings import Settings
from pipeline.workflow.context import Context
from pipeline.workflow.fits import cleaning_table, diagnostics_table, read_estimates
from pipeline.workflow.publish import publish

# A deviation that gains more than this share of profit is no rounding error.
DEVIATION = 1e-5
SOURCES = (
    "The model follows Lee's online appendix. The forms of beliefs, software utility, the "
    "instruments other than those for price, porting costs and welfare are our reconstruction, "
    "and makers' prices are our extension: none of these should be cited as Lee's."
)


def run(context: Context[Settings]) -> None:
    consoles = list(context.read("states", "consoles")["console"])
    sections: dict[str, Sequence[Table | Figure]] = {
        "The sample": demand.sample(context, consoles),
        "Demand": demand.estimates(context, consoles),
        "Prices, hits and exclusivity": pricing_exhibits.experiments(context, consoles),
        "Porting (our reconstruction)": pricing_exhibits.developers(context),
        "Console prices (our extension)": pricing_exhibits.makers(context, consoles),
        "Diagnostics": [
            diagnostics_table(context),
            pricing_exhibits.plain_table(
                context, "estimate", "summary", "The fit of the full model", ""
            ),
            pricing_exhibits.plain_table(
                context, "robustness", "fits", "The other specifications", ""
            ),
            cleaning_table(context, "ingest"),
        ],
    }
    values: dict | None = None
    if context.simulated:
        values = {params: our_values(context, params) for params in context.parameter_sets}
    publish(context, Report(_findings(context), sections, _notices(context)), values)


def _findings(context: Context[Settings]) -> list[str]:
    values, rows = read_estimates(context), context.read("counterfactual", "experiments")
    own = rows.query("experiment == 'console_price' and changed == console")
    forced = rows[rows["experiment"] == "compatibility"]
    ban = context.read("counterfactual", "exclusivity").query("scenario == 'ban'")
    makers = context.read("price", "makers").query("scenario == 'no_royalty'")
    return [
        f"The estimated monthly discount factor is {values['discount']:.3f}. A permanent 1% rise "
        f"in a console's price changes its sales by {_listed(own['value'], own['console'], '%')}.",
        f"With every game on every console, {_effects(forced)}",
        f"With exclusive ties banned and developers choosing again, {_effects(ban)}",
        "In our pricing extension, makers that earned no royalties on games would change console "
        f"prices by {_listed(makers['price_shift'], makers['product'], '')}.",
        SOURCES,
    ]


def _listed(values: pd.Series, consoles: pd.Series, unit: str) -> str:
    return ", ".join(f"{v:+,.1f}{unit} for {c}" for v, c in zip(values, consoles, strict=True))


def _effects(rows: pd.DataFrame) -> str:
    sales = rows[rows["measure"] == "console_sales_percent"]
    value = rows.set_index("measure")["value"]
    return (
        f"console sales change by {_listed(sales['value'], sales['console'], '%')}; game sales "
        f"by {value['game_sales_percent']:+.1f}%; and households' welfare by "
        f"{value['welfare']:+,.0f} in the data's currency."
    )


def _notices(context: Context[Settings]) -> list[str]:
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
