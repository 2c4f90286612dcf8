"""The report: findings in plain sentences, the paper's exhibits, our extension, diagnostics."""

from collections.abc import Sequence
from functools import partial

from pipeline.reporting.exhibits import Figure, Report, Table
from pipeline.studies.adoption.data.observed import read_levels
from pipeline.studies.adoption.report import demand as demand_exhibits
from pipeline.studies.adoption.report import pricing as pricing_exhibits
from pipeline.studies.adoption.report import sample as sample_exhibits
from pipeline.studies.adoption.report.findings import findings, notices
from pipeline.studies.adoption.report.misses import misses
from pipeline.studies.adoption.report.scores import our_values
from pipeline.studies.adoption.settings import Settings
from pipeline.workflow.context import Context
from pipeline.workflow.fits import cleaning_table, diagnostics_table
from pipeline.workflow.publish import publish_paper


def run(context: Context[Settings]) -> None:
    levels = read_levels(context)
    sections: dict[str, Sequence[Table | Figure]] = {
        "The sample": sample_exhibits.exhibits(context, levels),
        "Demand": demand_exhibits.exhibits(context, levels),
        "Price paths and expectations": pricing_exhibits.price_paths(context, levels),
        "The general model with replacement": pricing_exhibits.replacement(context),
        "Sellers' regimes (our extension, and no advice)": pricing_exhibits.pricing(
            context, levels
        ),
        "Diagnostics": _diagnostics(context),
    }
    report = Report(findings(context), sections, notices(context))
    publish_paper(context, report, partial(our_values, context), partial(misses, context))


def _diagnostics(context: Context[Settings]) -> list[Table]:
    def table(stage: str, artifact: str, name: str, title: str, note: str) -> Table:
        frame = context.read(stage, artifact).rename(columns=lambda c: c.replace("_", " "))
        return Table(name, title, frame, note, missing="the fit gave no value")

    tables = [
        diagnostics_table(context),
        table(
            "robustness",
            "solvers",
            "Solvers",
            "Errors in choice probabilities at the estimates",
            "Against a drift grid with twice the nodes and horizon. The multigrid method is the "
            "paper's. The drift grid's residual is the largest change under one more refinement.",
        ),
        table(
            "price",
            "certificates",
            "Certificates",
            "Checks on the sellers' prices",
            "The gain, a share of the seller's profit, comes from a random search that shares "
            "nothing with the optimiser. Prices are continuous, so the horizon is the only grid; "
            "the change is in multiples of the baseline price.",
        ),
        cleaning_table(context, "ingest"),
    ]
    if context.simulated:
        note = "One simulated sample. The paper prints no true values, so these are ours."
        title = "Recovery with two categories and two segments"
        tables.insert(1, table("robustness", "recovery", "Section 4.1", title, note))
    return tables
