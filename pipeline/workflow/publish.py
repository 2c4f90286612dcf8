"""The end of every `report` stage: the page, the scorecard, and each exhibit as files."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from pipeline.reporting.activity import activity_figure
from pipeline.reporting.advice import Opening
from pipeline.reporting.exhibits import (
    Figure,
    Report,
    Table,
    file_stems,
    in_currency,
    lettering,
    reworded,
)
from pipeline.reporting.figures import render_figure
from pipeline.reporting.fonts import fonts_for
from pipeline.reporting.misses import Finding, explain
from pipeline.reporting.page import render_report
from pipeline.reporting.scorecard import Values, build_scorecard, headline, scorecard_table
from pipeline.reporting.tables import table_view, to_csv, to_latex
from pipeline.tables.spelling import Spelling
from pipeline.workflow.context import Context
from pipeline.workflow.plans import with_plan
from pipeline.workflow.run import Params


def publish_paper(
    context: Context[Any],
    report: Report,
    our_values: Callable[[Params], Values],
    misses: Callable[[Values], Sequence[Finding]] = lambda published: (),
) -> None:
    """A paper's report: led by the plan, and on simulated data closed by the scorecard.

    `misses` makes the findings on what differs, from our values at the published parameters.
    """
    report = with_plan(context, report)
    if not context.simulated:
        return publish(context, report, None)
    values = {params: our_values(params) for params in context.parameter_sets}
    return publish(context, report, values, misses=misses(values["published"]))


def printed_values(context: Context[Any]) -> dict[tuple[str, str], float]:
    """The paper's figures, by exhibit and item."""
    printed = pd.read_csv(context.spec_path("published.csv"), index_col=["exhibit", "item"])
    return printed["value"].to_dict()


def publish(
    context: Context[Any],
    report: Report,
    values: Mapping[Any, Values] | None,
    opening: Opening | None = None,
    misses: Sequence[Finding] = (),
) -> None:
    """Write the report. `values` holds our figures by parameter set; `None` on users' data.

    An `opening` takes the place of the list of findings.
    """
    study, report = (
        context.run.study,
        _with_blind_spots(_with_data_check(context, report), context.rests_on),
    )
    context.has("ingest", "labels")  # so that a new spelling makes the report stale
    spell = Spelling(context.labels)
    overview: dict[str, Any] = {
        "title": study.title,
        "paper": study.paper,
        "flagship": study.flagship,
        "simulated": context.simulated,
        "profile": context.profile,
        "params": context.params,
        "findings": list(map(spell, report.findings)),
    }
    currency = opening.currency if opening else "Dollars" * context.simulated
    sections = dict((in_currency(report, currency) if currency else report).sections)
    if values is not None:
        printed = pd.read_csv(context.spec_path("published.csv"), dtype=str, keep_default_na=False)
        scorecard = build_scorecard(printed, values["published"], values["estimated"])
        scorecard, sections["Why figures differ"] = explain(printed, scorecard, misses)
        context.write("scorecard", scorecard)
        overview |= headline(scorecard)
        sections["Scorecard"] = [scorecard_table(scorecard)]
        counts = ", ".join(f"{n} {verdict}" for verdict, n in overview["independent"].items())
        causes = scorecard.loc[scorecard["verdict"] == "differs", "cause"]
        context.say(
            f"Scorecard, independent rows: {counts}. Of all {len(causes)} rows that differ, "
            f"{(causes != 'unknown').sum()} are traced to a cause."
        )

    exhibits = [exhibit for section in sections.values() for exhibit in section]
    stems = dict(zip(exhibits, file_stems(exhibits), strict=True))
    figures = [exhibit for exhibit in exhibits if isinstance(exhibit, Figure)]
    views: dict[Table | Figure, dict[str, Any]] = {}
    drawn = [reworded(figure, spell) for figure in figures]
    if boxes := fonts_for("".join(map(lettering, drawn)))[1]:
        context.say(f"No installed font has {boxes[:20]}, so the figures show boxes. Install one.")
    for figure, files in zip(
        figures, context.map(render_figure, drawn, "figures", resume=False), strict=True
    ):
        views[figure] = {"png": files["png"], "columns": figure.shape[1]}
        for extension, content in files.items():
            context.write_file(f"figures/{stems[figure]}.{extension}", content)
    for table in (exhibit for exhibit in exhibits if isinstance(exhibit, Table)):
        shown = reworded(table, spell)  # the CSV file is for programs, and keeps the lower case
        views[table] = table_view(shown)
        context.write_file(f"tables/{stems[table]}.csv", to_csv(table))
        context.write_file(f"tables/{stems[table]}.tex", to_latex(shown))

    page = {
        heading: [
            {
                **vars(e),
                "title": spell(e.title),
                "note": spell(e.note),
                "stem": stems[e],
                **views[e],
            }
            for e in section
        ]
        for heading, section in sections.items()
        if section
    }
    context.write_file(
        "index.html", render_report(overview, list(map(spell, report.notices)), page, opening)
    )
    listing = [
        (e.name, e.title, f"figures/{stem}.pdf" if isinstance(e, Figure) else f"tables/{stem}.csv")
        for e, stem in stems.items()
    ]
    context.record(**overview, exhibits=listing)
    context.say(f"Open {context.run.folder / 'report' / 'index.html'}")


def _with_data_check(context: Context[Any], report: Report) -> Report:
    """The data check's concerns as notices, and its plot first in the section on the data."""
    if not context.has("ingest", "activity"):
        return report
    figure = activity_figure(context.read("ingest", "activity"))
    heading = next(filter(_is_on_data, report.sections), "The data")
    sections = (
        dict(report.sections) if heading in report.sections else {heading: [], **report.sections}
    )
    sections[heading] = [figure, *sections[heading]]
    notices = [*context.read("ingest", "concerns")["message"], *report.notices]
    return replace(report, sections=sections, notices=notices)


def _with_blind_spots(report: Report, rests_on: str) -> Report:
    """A notice of what the estimates assume, and a line of it under all that is made from them."""
    if not rests_on:
        return report
    line = f"Rests on {rests_on}."
    sections = {
        heading: [
            e if _is_on_data(heading) else replace(e, note=f"{e.note} {line}".strip())
            for e in section
        ]
        for heading, section in report.sections.items()
    }
    notice = f"The findings, and all prices and forecasts below, rest on {rests_on}."
    return replace(report, sections=sections, notices=[notice, *report.notices])


def _is_on_data(heading: str) -> bool:
    return bool({"data", "sample"} & set(heading.lower().split()))
