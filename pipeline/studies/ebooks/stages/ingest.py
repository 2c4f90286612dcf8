"""Stage: the raw tables, checked against each other, with each purchase put in its period."""

from pipeline.studies.ebooks.data import checks, comscore
from pipeline.studies.ebooks.settings import Settings
from pipeline.tables import periods
from pipeline.tables.problems import Problems
from pipeline.tables.read import without_provenance
from pipeline.workflow.context import Context
from pipeline.workflow.raw import read_raw, start_review, write_review

OR_DROP = 'or set ingest.outside_sample = "drop".'


def run(context: Context[Settings]) -> None:
    settings, review, problems = context.settings.ingest, start_review(context), Problems()
    cleaning = review.cleaning
    if settings.layout == "comscore":
        raw = read_raw(context, "comscore.toml", review)
        tables = comscore.convert(raw, context.settings.comscore, review)
        context.say(comscore.TERMS_OF_USE)
    else:
        tables = checks.without_refunds(read_raw(context, review=review), review)
    market, households = tables["market"], tables["households"]
    periods.check_consecutive(market, "period", problems)
    if market["ebook_titles"].notna().any():
        problems.add(
            market[market["ebook_titles"].isna()],
            "ebook_titles",
            "is empty",
            "Fill every period, or leave the column out.",
        )

    span = f"{market['period'].min()} to {market['period'].max()}"
    for name in ("book_purchases", "device_purchases"):
        lines = tables[name]
        lines["period"] = periods.period_of(lines["date"], periods.frequency(market["period"]))
        outside = ~lines["period"].isin(market["period"]).to_numpy()
        unsampled = ~outside & ~checks.sampled(lines, households)
        if settings.outside_sample == "drop":
            lines = cleaning.drop(name, lines, outside, "dated outside the market table")
            tables[name] = cleaning.drop(
                name, lines, unsampled[~outside], "household not sampled in that period"
            )
        else:
            problems.add(
                lines[outside],
                "date",
                f"is outside the market table ({span})",
                f"Add those periods to it, {OR_DROP}",
            )
            problems.add(
                lines[unsampled],
                ["household_id", "date"],
                "the household has no row in households for that period",
                f"Add the row, {OR_DROP}",
            )
    if tables["book_purchases"].empty:
        problems.note("No book purchase is left after cleaning: " + "; ".join(cleaning.lines()))
    problems.raise_if_any()
    tables = checks.checked(tables, review)

    for name, table in tables.items():
        context.write(name, without_provenance(table))
    context.say(
        f"{len(tables['households']):,} household-periods, {len(tables['book_purchases']):,} book "
        f"lines and {len(tables['device_purchases']):,} device lines, {span}."
    )
    write_review(context, review, checks.sales(tables, review))
