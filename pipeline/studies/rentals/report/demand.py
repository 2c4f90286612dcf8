"""The estimates: Tables 3, 4, C.1 and C.2, and Figures 2, 3, C.1 and C.2."""

import numpy as np
import pandas as pd

from pipeline.reporting.exhibits import Figure, Heatmap, Line, Panel, Points, Table
from pipeline.studies.rentals.demand.daily import solve_values
from pipeline.studies.rentals.demand.variants import VARIANTS
from pipeline.studies.rentals.model import quadratic_viewers
from pipeline.studies.rentals.settings import Settings
from pipeline.studies.rentals.supply.market import Demand
from pipeline.studies.rentals.supply.valuations import taste_grid
from pipeline.workflow.context import Context
from pipeline.workflow.fits import estimates_table

AXES = {
    "linear": "Linear taste, alpha_1 (utils)",
    "stochastic": "Stochastic taste, alpha_3 (utils)",
}
COVARIANCE = ["linear_variance", "covariance", "stochastic_variance"]


def exhibits(context: Context[Settings], demand: Demand) -> list[Table | Figure]:
    parameters, people = (
        context.read("robustness", "parameters"),
        context.read("estimate", "consumers"),
    )
    cells = parameters.assign(cell=[_cell(row) for row in parameters.to_dict("records")])
    spread = cells["parameter"].isin(COVARIANCE)
    how = (
        "Posterior means, with 95% highest-density intervals."
        if "hpd_low" in cells
        else "Maximum likelihood, with standard errors."
    )
    models = "; ".join(f"{name} {VARIANTS[name].title}" for name in cells["model"].unique())
    note = f"{how} {models}. Tastes that vary are shown by their population mean."
    fits = context.read("robustness", "fits").rename(columns=lambda c: c.replace("_", " "))
    content = context.read("states", "content")
    return [
        estimates_table(context, "Estimates", "The baseline model (M3)"),
        Table("Table 3", "Parameters of each model", _by_model(cells[~spread]), note),
        Table(
            "Table 3 (fit)",
            "Fit of each model, and its chains",
            fits,
            "AIC and BIC use the likelihood with consumers' tastes integrated out. The marginal "
            "density is by importance sampling. R-hat and effective draws are the worst "
            "parameter's.",
            missing="the model was not fitted",
        ),
        Table("Table 4", "Covariance of tastes", _by_model(cells[spread]), how),
        Table(
            "Section C.6.1",
            "Content states, and the chance of staying in each for another cycle",
            content.assign(content=content["content"] + 1),
        ),
        Figure(
            "Figure 2", "Consumers' posterior mean tastes", [_histogram(people[n]) for n in AXES]
        ),
        _tastes_and_viewing(demand, people),
        _mailing_example(demand),
        _values_by_state(demand),
    ]


def chains(context: Context[Settings]) -> list[Table | Figure]:
    if not context.has("estimate", "draws"):
        return []
    draws, parameters = context.read("estimate", "draws"), context.read("estimate", "parameters")
    shown = {"log_posterior": "Log posterior", "price": "alpha_p", "switching": "alpha_sw"}
    panels = [
        Panel(
            "",
            "Draw after the warm-up",
            label,
            [Line(own["draw"], own[name]) for _, own in draws.groupby("chain")],
        )
        for name, label in shown.items()
    ]
    columns = ["parameter", "likelihood_estimate", "estimate", "r_hat", "effective_draws"]
    table = parameters[columns].rename(columns={"estimate": "posterior mean"})
    return [
        Table(
            "Table C.2",
            "Convergence of the baseline's chains",
            table.rename(columns=lambda name: name.replace("_", " ")),
            f"{draws['chain'].max()} chains of {draws['draw'].max():,} draws, with the value of "
            f"holding a plan by the method '{context.settings.sampler.long_run}'.",
            missing="the parameter is fixed",
        ),
        Figure(
            "Figure C.2", "Traces of the baseline's chains", panels, "One colour for each chain."
        ),
    ]


def _cell(row: dict) -> str:
    if pd.notna(row.get("hpd_low")):
        return f"{row['estimate']:.3g} [{row['hpd_low']:.3g}, {row['hpd_high']:.3g}]"
    error = f"{row['std_error']:.2g}" if pd.notna(row["std_error"]) else row["note"]
    return f"{row['estimate']:.3g} ({error})"


def _by_model(cells: pd.DataFrame) -> pd.DataFrame:
    table = cells.pivot(index="parameter", columns="model", values="cell")
    return table.reindex(cells["parameter"].unique()).rename_axis(columns=None).reset_index()


def _histogram(values: pd.Series) -> Panel:
    counts, edges = np.histogram(values, 20)
    marks = [
        Line(np.repeat(edges, 2), np.r_[0, np.repeat(counts, 2), 0]),
        Line([values.mean()] * 2, [0, counts.max()], "mean"),
        Line([values.median()] * 2, [0, counts.max()], "median", dashed=True),
    ]
    return Panel("", AXES[str(values.name)], "Consumers", marks)


def _tastes_and_viewing(demand: Demand, people: pd.DataFrame) -> Figure:
    firm, (linear, slope) = demand.environment, taste_grid(demand)
    x, y = np.meshgrid(linear, slope)
    plan = len(firm.quotas) // 2
    films = demand.solve(demand.loops()[0], x.ravel(), y.ravel())[:, 1, plan].reshape(x.shape)
    across, up = AXES.values()
    panels = [
        Panel("(a) Posterior means", across, up, [Points(people["linear"], people["stochastic"])]),
        Panel("(b) Viewing", across, up, [Heatmap(linear, slope, films, "Films a cycle")]),
    ]
    note = f"Viewing is at quota {firm.quotas[plan]} and {firm.service_times[0]}-day service."
    return Figure("Figure 3", "Tastes and viewing", panels, note)


def _mailing_example(demand: Demand) -> Table:
    loop, quota = demand.loops()[0], demand.environment.quotas[-1]
    discs = [quota - 1, *[0] * demand.environment.service_times[0]]
    discs[-2] += 1
    state = loop.index[tuple(discs)]
    rows = {"today": discs}
    for films in range(discs[0] + 1):
        rows[f"tomorrow, {films} watched"] = loop.states[loop.successor[state, films]].tolist()
    columns = ["at home", *(f"due in {days}" for days in range(1, len(discs)))]
    frame = pd.DataFrame.from_dict(rows, "index", columns=columns).reset_index(names="state")
    return Table("Table C.1", "How a mailing state moves", frame)


def _values_by_state(demand: Demand) -> Figure:
    firm, tastes, lines, start = demand.environment, demand.tastes, [], 1
    level = tastes.linear + tastes.content * np.log(firm.titles[-1:])
    viewers = quadratic_viewers(
        level, np.array([tastes.stochastic]), tastes.weekend, firm.quotas[-1]
    )
    for days, loop in zip(firm.service_times, demand.loops(), strict=True):
        value = next(solve_values(loop, viewers, firm.days, firm.discount))[firm.days, 0]
        lines.append(Line(start + np.arange(len(value)), value, f"{days}-day service"))
        start += len(value)
    panel = Panel("", "Mailing state, by service time and then quota", "Value (utils)", lines)
    note = "For the mean consumer, on a Monday that starts a cycle, at the largest catalogue."
    return Figure("Figure C.1", "The value of each mailing state", [panel], note)
