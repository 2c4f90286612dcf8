"""The report: findings in plain sentences, the paper's exhibits, our extension, diagnostics."""

from collections.abc import Sequence

from pipeline.reporting.exhibits import Figure, Report, Table
from pipeline.studies.razors.data.observed import read_market
from pipeline.studies.razors.report import demand as demand_exhibits
from pipeline.studies.razors.report import pricing as pricing_exhibits
from pipeline.studies.razors.report import sample as sample_exhibits
from pipeline.studies.razors.report.findings import findings, notices
from pipeline.studies.razors.report.scores import our_values
from pipeline.studies.razors.settings import Settings
from pipeline.workflow.context import Context
from pipeline.workflow.plans import with_plan
from pipeline.workflow.publish import publish


def run(context: Context[Settings]) -> None:
    market = read_market(context)
    sections: dict[str, Sequence[Table | Figure]] = {
        "The sample": sample_exhibits.exhibits(context, market),
        "Demand": demand_exhibits.estimates(context, market),
        "Model fit": demand_exhibits.fit(context),
        "Long-run substitution": pricing_exhibits.substitution(context, market),
        "Regimes in the channel, which are no advice": pricing_exhibits.pricing(context),
        "Diagnostics": demand_exhibits.diagnostics(context),
    }
    values: dict | None = None
    if context.simulated:
        values = {params: our_values(context, params) for params in context.parameter_sets}
    report = Report(findings(context, market), sections, notices(context))
    publish(context, with_plan(context, report), values)
