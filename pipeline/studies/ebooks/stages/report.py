"""Stage: the report, under the paper's numbering."""

from dataclasses import replace
from functools import partial

import pandas as pd

from pipeline.pricing.exhibits import score_table
from pipeline.reporting.exhibits import Figure, Report, Table
from pipeline.studies.ebooks.data import comscore
from pipeline.studies.ebooks.data.fitted import read_demand
from pipeline.studies.ebooks.data.observed import read_market, read_panel
from pipeline.studies.ebooks.demand.implied import typical_readers
from pipeline.studies.ebooks.demand.solution import Demand
from pipeline.studies.ebooks.report import checks, findings, pricing, scores
from pipeline.studies.ebooks.report import demand as demand_exhibits
from pipeline.studies.ebooks.report import sample as sample_exhibits
from pipeline.studies.ebooks.report.misses import misses, table_6_against_table_5
from pipeline.studies.ebooks.settings import Settings
from pipeline.studies.ebooks.supply.problem import REGIMES
from pipeline.workflow import fits
from pipeline.workflow.context import Context
from pipeline.workflow.plans import currency
from pipeline.workflow.publish import publish_paper
from pipeline.workflow.run import Params


def run(context: Context[Settings]) -> None:
    market = read_market(context)
    observed = sample_exhibits.Observed(market, read_panel(context, market))
    estimated, covariance = read_demand(context, market, "estimated"), fits.read_covariance(context)
    outcomes, summary, readers = (
        context.read("counterfactual", name) for name in ("outcomes", "summary", "readers")
    )
    certificates = pd.concat(
        [context.read(stage, "certificates") for stage in ("price", "counterfactual")]
    )
    assumptions, unit = context.read("price", "assumptions"), currency(context)
    others = [name for name in summary["scenario"] if name not in REGIMES[:-1]]

    sections: dict[str, list[Table | Figure]] = {
        "The paper's regimes": _regime_exhibits(context, outcomes, summary),
        "Beyond the paper": [
            pricing.price_paths(
                outcomes,
                others,
                "Scenario paths",
                "Commitment, myopic households and other scenarios",
            ),
            pricing.scenario_table(summary, unit),
        ],
        "Data": [
            sample_exhibits.figure_1(
                observed, context.read("states", "costs")["device_cost"].to_numpy()
            ),
            sample_exhibits.table_1(observed),
        ],
        "Demand": [
            demand_exhibits.table_2(context.read("counterfactual", "sweep")),
            demand_exhibits.table_3(observed, estimated, covariance),
            demand_exhibits.figure_2(observed, estimated, covariance),
            fits.estimates_table(context, "Table 4", "Estimates"),
            demand_exhibits.table_5(readers),
        ],
        "Skimming": [],
        "Robustness": [],
        "Diagnostics": [
            fits.diagnostics_table(context),
            pricing.certificate_table(certificates),
            Table("Assumptions", "The seller's book costs", assumptions),
            fits.cleaning_table(context, "ingest", "states"),
        ],
    }
    _add_checks(context, sections)
    opening = findings.pricing_findings(outcomes, summary, readers, unit)
    notices = findings.notices(context.read("estimate", "estimates"), certificates, assumptions)
    notices += [
        f"The paper's {row.scenario} regime is left out. {row.note}"
        for row in context.read("price", "regimes").query("note != ''").itertuples()
    ]
    if context.settings.ingest.layout == "comscore":
        notices.append(comscore.TERMS_OF_USE)
    if context.simulated:
        printed, published = (
            context.read("robustness", "printed_paths", "published"),
            context.read("counterfactual", "summary", "published"),
        )
        contradiction = table_6_against_table_5(context, read_demand(context, market, "published"))
        opening[:0] = [
            f"{contradiction.title}. {contradiction.text.partition(' The table')[0]}"
        ] * contradiction.shown
        opening.append(
            findings.skimming_finding(printed, published, _optional(context, "readings"))
        )
        sections["Skimming"] += [
            checks.printed_paths_table(printed, published),
            pricing.two_period_table(),
        ]
        sections["Robustness"].append(checks.table_9(context.read("montecarlo", "summary")))
        if context.has("montecarlo", "plan_summary"):
            sections["Robustness"].append(score_table(context.read("montecarlo", "plan_summary")))

    def our_values(params: Params) -> scores.Scores:
        own = _sample_scores(context, observed, estimated) if params == "estimated" else {}
        return _scores(context, observed, params) | own

    publish_paper(context, Report(opening, sections, notices), our_values, partial(misses, context))


def _regime_exhibits(
    context: Context[Settings], outcomes: pd.DataFrame, summary: pd.DataFrame
) -> list[Table | Figure]:
    """The paper's exhibits compare its regimes, so they need all three."""
    solved = [name for name in REGIMES if name in set(summary["scenario"])]
    title = "The paper's regimes, which are no advice"
    paths = pricing.price_paths(outcomes, solved, "Price paths", title)
    if len(solved) < len(REGIMES):
        return [paths] if solved else []
    return [
        paths,
        pricing.table_6(outcomes, summary),
        pricing.figure_3(context.read("price", "policies")),
        *pricing.sales_figures(outcomes),
        *pricing.decomposition_exhibits(context.read("counterfactual", "decomposition")),
    ]


def _optional(context: Context[Settings], name: str) -> pd.DataFrame | None:
    return context.read("robustness", name) if context.has("robustness", name) else None


def _add_checks(context: Context[Settings], sections: dict[str, list[Table | Figure]]) -> None:
    """The exhibits of `robustness`, most of which the settings can turn off."""
    if (bands := _optional(context, "price_bands")) is not None:
        sections["Beyond the paper"] += checks.band_exhibits(
            bands, context.read("robustness", "gain_bands")
        )
    if (readings := _optional(context, "readings")) is not None:
        sections["Skimming"].append(checks.readings_table(readings))
    if (trials := _optional(context, "strategy_map")) is not None:
        sections["Skimming"].append(checks.strategy_map(trials))
    if (specifications := _optional(context, "specifications")) is not None:
        sections["Robustness"].append(checks.specification_table(specifications))
    if (estimates := _optional(context, "estimates")) is not None:
        sections["Robustness"] += checks.variant_tables(
            estimates, context.read("estimate", "estimates")
        )
    if (cost_paths := _optional(context, "cost_paths")) is not None:
        sections["Robustness"].append(checks.table_8(cost_paths))


def _scores(
    context: Context[Settings], observed: sample_exhibits.Observed, params: Params
) -> scores.Scores:
    def read(name: str) -> pd.DataFrame:
        return context.read("counterfactual", name, params)

    experiment = (
        scores.monte_carlo_scores(context.read("montecarlo", "summary"))
        | scores.two_period_scores()
    )
    if params == "estimated":
        experiment = dict.fromkeys(experiment, "No estimate enters this row.")
    return (
        scores.demand_scores(
            read_demand(context, observed.market, params), read("readers"), read("sweep")
        )
        | scores.pricing_scores(
            read("outcomes"),
            read("summary"),
            read("decomposition"),
            context.read("price", "policies", params),
        )
        | scores.cost_scores(context.read("robustness", "cost_paths", params))
        | experiment
    )


def _sample_scores(
    context: Context[Settings], observed: sample_exhibits.Observed, estimated: Demand
) -> scores.Scores:
    """Facts of the paper's own sample, as they come out in the simulated one."""
    periods = observed.market.periods
    found = scores.under("Table 4", fits.read_estimates(context)) | scores.under(
        "Section 3", sample_exhibits.sample_facts(observed)
    )
    for name, values in (
        ("cumulative sales", observed.cumulative_sales),
        ("penetration", observed.panel.penetration),
    ):
        found |= scores.under(
            "Table 3", dict(zip(periods, 100 * values, strict=True)), f"observed {name}, "
        )
    for column, values in sample_exhibits.table_1(observed).frame.set_index("period").items():
        found |= scores.under("Table 1", values.to_dict(), f"{column}, ")
    if (refits := _optional(context, "estimates")) is not None:
        variants = {
            name: part.set_index("parameter") for name, part in refits.groupby("specification")
        }
        if "quality_in_books" in variants:
            table = variants["quality_in_books"]
            term = table.loc["ebook_quality_taste"]
            found |= scores.under("Table 7", table["estimate"].to_dict())
            found["Table 7", "Device quality has no significant effect on book utility"] = (
                abs(term["estimate"]) < 2 * term["std_error"]
            )
        if "ar1" in variants:
            found["Footnote 17", "Elasticities change by under a quarter with AR(1) beliefs"] = (
                _robust_to_beliefs(estimated, variants["ar1"]["estimate"])
            )
    if (specifications := _optional(context, "specifications")) is not None:
        ranked = specifications[
            specifications["specification"].str.endswith("segments")
        ].sort_values("bic")
        if len(ranked):
            found["Section 6", "number of segments"] = ranked["segments"].iloc[0]
    return found


def _robust_to_beliefs(estimated: Demand, values: pd.Series) -> bool:
    model = replace(estimated.model, beliefs="ar1")
    before, after = (
        pd.DataFrame(typical_readers(d)).filter(like="elasticity", axis=0)
        for d in (estimated, Demand(model, model.vector(values.to_dict())))
    )
    return bool(((after / before - 1).abs() < 0.25).all(axis=None))
