"""The report: findings in plain sentences, the paper's exhibits, and diagnostics."""

from collections.abc import Sequence
from functools import partial

from pipeline.reporting.exhibits import Figure, Report, Table
from pipeline.studies.rentals.data.fitted import read_demand
from pipeline.studies.rentals.report import demand as demand_exhibits
from pipeline.studies.rentals.report import pricing as pricing_exhibits
from pipeline.studies.rentals.report import sample as sample_exhibits
from pipeline.studies.rentals.report.findings import findings, notices
from pipeline.studies.rentals.report.misses import misses
from pipeline.studies.rentals.report.results import sample_cells
from pipeline.studies.rentals.report.scores import our_values
from pipeline.studies.rentals.settings import Settings
from pipeline.workflow.context import Context
from pipeline.workflow.fits import cleaning_table, diagnostics_table
from pipeline.workflow.publish import publish_paper


def run(context: Context[Settings]) -> None:
    demand, sample = read_demand(context, context.params), sample_cells(context)
    sections: dict[str, Sequence[Table | Figure]] = {
        "The sample": sample_exhibits.exhibits(context, sample),
        "Demand": demand_exhibits.exhibits(context, demand),
        "Elasticities and valuations": pricing_exhibits.valuations(context),
        "The paper's tariffs, which are no advice": pricing_exhibits.counterfactuals(context),
        "Diagnostics": [
            sample_exhibits.fit_to_sample(context, sample),
            *demand_exhibits.chains(context),
            *_diagnostics(context),
        ],
    }
    report = Report(findings(context, demand), sections, notices(context))
    publish_paper(
        context,
        report,
        lambda params: our_values(context, params, sample),
        partial(misses, context),
    )


def _diagnostics(context: Context[Settings]) -> list[Table]:
    accuracy = context.read("estimate", "accuracy").astype(object).iloc[0]
    return [
        diagnostics_table(context),
        Table(
            "Accuracy",
            "The likelihood's grids and floor",
            accuracy.rename(lambda name: name.replace("_", " "))
            .rename_axis("check")
            .reset_index(name="result"),
            "Changes are in the log likelihood at its maximum, and the move is in standard errors. "
            "A day or choice is floored if its "
            "probability at the consumer's most likely tastes is below estimate.probability_floor.",
        ),
        Table(
            "Certificates",
            "Checks on the best prices",
            pricing_exhibits.certificates(context),
            "The worst scenario of each, in shares of profit. The deviation comes from a random "
            "search that shares nothing with the optimiser. The finer market has twice the "
            "consumers and knots; the regret is what choosing again in it would gain.",
        ),
        cleaning_table(context, "ingest", "states"),
    ]
