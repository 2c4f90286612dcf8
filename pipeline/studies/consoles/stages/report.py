"""The report: findings in plain sentences, the paper's exhibits, our extension, diagnostics."""

from collections.abc import Sequence
from functools import partial

from pipeline.reporting.exhibits import Figure, Report, Table
from pipeline.studies.consoles.report import demand
from pipeline.studies.consoles.report import pricing as pricing_exhibits
from pipeline.studies.consoles.report.findings import findings, notices
from pipeline.studies.consoles.report.misses import misses
from pipeline.studies.consoles.report.scores import our_values
from pipeline.studies.consoles.settings import Settings
from pipeline.workflow.context import Context
from pipeline.workflow.fits import cleaning_table, diagnostics_table
from pipeline.workflow.publish import publish_paper


def run(context: Context[Settings]) -> None:
    consoles = list(context.read("states", "consoles")["console"])
    sections: dict[str, Sequence[Table | Figure]] = {
        "The sample": demand.sample(context, consoles),
        "Demand": demand.estimates(context, consoles),
        "Prices, hits and exclusivity": pricing_exhibits.experiments(context, consoles),
        "Porting (our reconstruction)": pricing_exhibits.developers(context),
        "Makers' regimes (our extension, and no advice)": pricing_exhibits.makers(
            context, consoles
        ),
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
    report = Report(findings(context), sections, notices(context))
    publish_paper(context, report, partial(our_values, context), partial(misses, context))
