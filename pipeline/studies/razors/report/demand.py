"""Tables 3 and 4, Figures 1 and 5, the comparison of models, and the estimator's diagnostics."""

import numpy as np
import pandas as pd

from pipeline.reporting.exhibits import CURRENCY, Bars, Figure, Line, Panel, Table
from pipeline.studies.razors.model import Market
from pipeline.studies.razors.settings import Settings
from pipeline.workflow.context import Context
from pipeline.workflow.fits import cleaning_table, diagnostics_table, estimates_table
from pipeline.workflow.run import Params

MODELS = {
    "static": "static logit",
    "static_random": "static with random coefficients",
    "myopic": "myopic",
    "no_habit": "dynamic without habit",
    "full": "full dynamic",
}
SPARES = (60, 20, 8, 4)


def estimates(context: Context[Settings], market: Market) -> list[Table | Figure]:
    frame = estimates_table(context, "", "").frame
    paired, name = frame["parameter"].str.startswith("corr."), market.systems[market.tied]
    gains = context.read("counterfactual", "replacement")
    lines = [
        Line(part["sharpness"], part["gain"], f"{spares} spare blades")
        for spares, part in gains.groupby("spares")
        if spares in SPARES or spares == gains["spares"].max() < min(SPARES)
    ]
    shown: Params = "published" if context.simulated else context.params
    values = context.read("counterfactual", "pack_values", shown).query("spares <= 30")
    panels = [
        Panel(
            str(place),
            "Spare blades",
            f"Surplus over buying nothing ({CURRENCY})",
            [Line(p["spares"], p["surplus"], f"{size}-pack") for size, p in part.groupby("blades")],
            zero_line=True,
        )
        for place, part in values.groupby("format", sort=False)
    ]
    typical = "The household with every coefficient at its mean."
    calibrated = "At the published values, for a household calibrated to the paper's figure."
    return [
        Table(
            "Table 3",
            "Means and standard deviations of the random coefficients",
            frame[~paired],
            "Of the underlying normals. Utilities and the price coefficient are their "
            "exponentials; retention and salvage, their logistic transforms. Errors include "
            "simulation noise.",
            "see the note",
        ),
        Table(
            "Table 4",
            "Correlations of store visits and price sensitivity",
            frame[paired],
            missing="see the note",
        ),
        Table(
            "Implied",
            "What the parameters imply",
            banded(context.read("counterfactual", "implied")),
            f"{typical} Costs are in money. Shares of weeks are the population's.",
        ),
        Figure(
            "Figure 1",
            f"The gain from replacing a {name} blade",
            [
                Panel(
                    "",
                    "Share of a new blade's utility left",
                    f"Gain ({CURRENCY})",
                    lines,
                    zero_line=True,
                )
            ],
            f"{typical} It replaces the blade where the gain is positive.",
        ),
        Figure(
            "Figure 5",
            f"The value of buying {name} refills at mean prices, with a dull blade",
            panels,
            calibrated if shown == "published" else typical,
        ),
    ]


def fit(context: Context[Settings]) -> list[Table | Figure]:
    models, shares = (
        context.read("robustness", name).replace({"model": MODELS}) for name in ("models", "shares")
    )
    rows = []
    for sample, part in shares.groupby("sample"):
        wide = part.pivot_table("share", ["kind", "name"], "model", sort=False).reset_index()
        packs = part[part["kind"] == "format"].groupby("model")["packs"].sum().round()
        rows += [
            wide.assign(sample=sample),
            pd.DataFrame([{"sample": sample, "kind": "count", "name": "packs", **packs}]),
        ]
    table = pd.concat(rows).set_index("sample").reset_index()
    shown = {"observed": "observed", MODELS["static"]: "logit", MODELS["full"]: "dynamic"}
    panels = [
        Panel(
            f"{sample.capitalize()}{' of' * (sample == 'out')} sample",
            kind.capitalize(),
            "Share of packs",
            [
                Bars(part["name"].str.removesuffix(" blades"), part[model], label)
                for model, label in shown.items()
            ],
        )
        for (sample, kind), part in table[table["kind"] != "count"].groupby(
            ["sample", "kind"], sort=False
        )
        if len(part) > 1
    ]
    return [
        Table(
            "Section 4",
            "The models compared",
            spaced(models),
            "Purchases given visits. Each model is fitted to the same households and scored on the "
            "rest too. All are scored on the same fresh draws. A gap is a model's log likelihood "
            "less the full model's, and its error is that of those draws: a gap under twice its "
            "error means nothing. The paper prints none of these figures.",
        ),
        Table(
            "Shares",
            "Observed and predicted shares of packs, in and out of sample",
            table,
            "Predictions use each household's visits and start, and none of its purchases.",
        ),
        Figure("Fit of shares", "Observed and predicted shares of packs", panels),
    ]


def diagnostics(context: Context[Settings]) -> list[Table | Figure]:
    effective = context.read("estimate", "effective_draws").query("purchases > 0")
    quantiles = effective[["visits", "tastes"]].quantile(np.array([0.1, 0.5, 0.9])).T
    quantiles.columns = pd.Index(["10th percentile", "median", "90th percentile"])
    main = estimates_table(context, "", "").frame.drop(columns="note").set_index("parameter")
    main["error without simulation noise"] = context.read("estimate", "plain_errors").set_index(
        "parameter"
    )["std_error"]
    rounds, others = context.read("estimate", "rounds"), context.read("robustness", "estimators")
    main = main.loc[rounds["parameter"].unique()]
    counts = ""
    for estimator, part in others.groupby("estimator"):
        label, typical = str(estimator).replace("_", " "), part["effective_draws"].iloc[0]
        main[label] = part.set_index("parameter")["estimate"]
        counts += f" Effective draws for the median buyer, {label}: {typical:.0f}."
    kind, name = (rounds["parameter"].str.partition(".")[i] for i in (0, 2))
    family = name.str.extract(r"^(utility|retention)\.")[0].fillna("other")
    rounds = rounds.assign(label=name.str.replace(r"^(utility|retention)\.", "", regex=True))
    paths = [
        Panel(
            f"{group.capitalize()}: {'means' if moment == 'mean' else 'standard deviations'}",
            "Round",
            "Of the underlying normal",
            [Line(p["round"], p["estimate"], str(label)) for label, p in part.groupby("label")],
        )
        for (moment, group), part in rounds.groupby([kind, family], sort=False)
    ]
    return [
        diagnostics_table(context),
        Table("Draws", "Effective draws for a buyer", quantiles.reset_index(names="step")),
        Figure(
            "Rounds",
            "The taste estimates after each round of draws",
            paths,
            "A line that is still moving at the end has not left its first proposal behind.",
        ),
        Table(
            "Estimators",
            "Our estimates of tastes beside the paper's choices of sample and sampler",
            main.reset_index(),
            "Buyers only drops households that bought nothing. One shot never moves its "
            f"proposal.{counts}",
            "fixed, or not identified",
        ),
        cleaning_table(context, "ingest", "states"),
    ]


def spaced(frame: pd.DataFrame) -> pd.DataFrame:
    return frame.rename(columns=lambda name: name.replace("_", " "))


def banded(frame: pd.DataFrame) -> pd.DataFrame:
    """With plain headings for the two ends of a band."""
    ends = {"low": "90% band, from", "high": "to"}
    return spaced(frame.rename(columns=lambda name: ends.get(name.rpartition("_")[2], name)))
