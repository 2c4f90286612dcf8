"""The report: findings in plain sentences, the paper's exhibits, our extension, diagnostics."""

from collections.abc import Sequence
from functools import partial

from pipeline.reporting.exhibits import Figure, Report, Table
from pipeline.studies.razors.data.observed import read_market
from pipeline.studies.razors.report import demand as demand_exhibits
from pipeline.studies.razors.report import pricing as pricing_exhibits
from pipeline.studies.razors.report import sample as sample_exhibits
from pipeline.studies.razors.report.findings import findings, notices
from pipeline.studies.razors.report.scores import our_values
from pipeline.studies.razors.settings import Settings
from pipeline.workflow.context import Context
from pipeline.workflow.publish import publish_paper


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
    report = Report(findings(context, market), sections, notices(context))
    publish_paper(context, report, partial(our_values, context))
