"""The page: the advice first, then why, the check on held-out periods, the test and the data."""

from pipeline.pricing.exhibits import certificate_table
from pipeline.reporting.exhibits import Report, Table
from pipeline.studies.shop.data.fitted import held_prices
from pipeline.studies.shop.report import reasons
from pipeline.studies.shop.report.histories import price_figures
from pipeline.studies.shop.report.opening import opening, other_prices
from pipeline.studies.shop.report.results import Results
from pipeline.studies.shop.settings import Settings
from pipeline.workflow.context import Context
from pipeline.workflow.fits import cleaning_table, diagnostics_table
from pipeline.workflow.publish import publish

MOST_FIGURES = 4
IDENTIFIED = {
    "": "Until then, past prices are taken as given. Seasons and trends are allowed for, but if a "
    "price was changed because demand was about to move, its effect is misjudged.",
    "randomised": "The effect of the price of {} comes from the periods marked as randomised.",
    "cost": "The effect of the price of {} comes from the changes that followed its cost.",
}


def run(context: Context[Settings]) -> None:
    read = context.read
    estimates, grid = read("estimate", "estimates"), read("counterfactual", "what_if")
    results = Results(
        plan=read("price", "plan").query("plan == 'steady'").set_index("role"),
        value=read("price", "plan_value").iloc[0],
        said=read("price", "plan_summary"),
        held=held_prices(estimates, read("states", "roles")),
        groups=read("price", "price_groups"),
        price_list=read("price", "price_list"),
        checks=read("price", "checks"),
        roles=read("states", "roles").set_index("role"),
        market=read("estimate", "market").iloc[0],
        series=read("states", "series"),
        unit=read("states", "periods")["unit"].iloc[0],
        discount=context.settings.model.discount,
    )
    sources = {role: results.market[f"{role}_from"] for role in results.plan.index}
    identified = dict.fromkeys(
        IDENTIFIED[how].format(results.name(r)) for r, how in sources.items()
    )
    text, exhibits = reasons.why(
        results, read("counterfactual", "accounts"), read("counterfactual", "effects"), grid
    )
    exhibits = [*reasons.price_list(results), *exhibits, other_prices(results, grid)]
    history = read("states", "price_history")
    pictures = price_figures(history, results.groups[:MOST_FIGURES], results.money_label)
    certificates = read("price", "plan_certificates")
    details = [
        Table(
            "Estimates",
            "The model's parameters, with 95% intervals",
            estimates,
            missing="see the note",
        ),
        diagnostics_table(context),
        *[certificate_table(certificates)] * bool(len(certificates)),
    ]
    sections: dict[str, reasons.Section] = {
        "Why": (text, exhibits),
        "How well it forecast": reasons.forecast(results, read("estimate", "held_out")),
        "The test to run next": reasons.next_test(
            results, read("price", "price_test"), " ".join(identified)
        ),
        "Checks": reasons.checks(results),
        "The data": (
            list(read("ingest", "taken")["text"]),
            [*pictures, cleaning_table(context, "ingest")],
        ),
        "For the analyst": (
            [
                "Customers take a regular price as lasting, so the announced path of prices in "
                "plan.parquet equals the steady plan."
            ],
            list(details),
        ),
    }
    report = Report(
        results.sentences("advice"), {name: found for name, (_, found) in sections.items()}
    )
    intros = {name: paragraphs for name, (paragraphs, _) in sections.items()}
    publish(context, report, None, opening(results, grid, intros))
