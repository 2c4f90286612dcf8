"""The model-free evidence of Section 3 and Appendix D, from the panel's tables."""

import numpy as np
import pandas as pd

from pipeline.studies.rentals.demand.daily import SATURDAY
from pipeline.studies.rentals.demand.describe import Cell, spread

MAX_GENRES, TENURES = 20, 6


def firm_outcomes(days: pd.DataFrame, months: pd.DataFrame, cost: float) -> list[Cell]:
    """Table D.2: each consumer's whole record, by service time."""
    paid, own = months[months["quota"] > 0], days.groupby("consumer_id")
    people = paid.groupby("consumer_id")["amount"].agg(cycles="size", revenue="sum")
    people = people.join(own["service_days"].first(), how="inner")
    people["cost"] = cost * own["films"].sum()
    people["profit"] = people["revenue"] - people["cost"]
    cells: list[Cell] = []
    for time, part in people.groupby("service_days"):
        for name in ("cycles", "cost", "revenue", "profit"):
            cells += spread("Table D.2", f"{time}-day service, {name}", part[name].to_numpy())
        shares = paid.loc[paid["consumer_id"].isin(part.index), "quota"].value_counts(True)
        cells += [
            ("Table D.2", f"{time}-day service, % on quota {quota}", "mean", 100 * share)
            for quota, share in shares.sort_index().items()
        ]
    return cells


def bunching(days: pd.DataFrame) -> pd.Series:
    """Of each consumer's viewing days with a choice of discs, the share with two films or more."""
    could = days[(days["inventory"] >= 2) & (days["films"] > 0)]
    return (could["films"] >= 2).groupby(could["consumer_id"]).mean()


def switching_by_tenure(months: pd.DataFrame) -> list[Cell]:
    tenure = months.groupby("consumer_id").cumcount()
    cells: list[Cell] = []
    for cycle, part in months[months["choice"] & (tenure <= TENURES)].groupby(tenure):
        left = part["quota"] == 0
        changed = ~left & (part["quota"] != part["previous_quota"])
        found = {"choices": len(part), "% changing": 100 * changed.mean()}
        found["% leaving"] = 100 * left.mean()
        cells += [("Section D.1.1", f"after cycle {cycle}", k, v) for k, v in found.items()]
    return cells


def genres(viewed: pd.DataFrame) -> list[Cell]:
    """Table D.3 and the concentration of tastes, from viewings with a genre, plan and service."""
    if viewed["genre"].nunique() < 2:
        return []
    shares = viewed.groupby("consumer_id")["genre"].value_counts(normalize=True)
    herfindahl = (shares**2).groupby("consumer_id").sum().to_numpy()
    cells = spread("Section D.1.4", "genre Herfindahl", herfindahl)
    cells += spread("Section D.1.4", "genres seen", shares.groupby("consumer_id").size().to_numpy())
    kept = (viewed["viewed"] - viewed["arrived"]).dt.days
    cells += spread("Section D.1.4", "days kept", kept.to_numpy())
    common = sorted(viewed["genre"].value_counts().index[:MAX_GENRES])[:-1]
    dummies = pd.DataFrame({f"genre {name}": viewed["genre"] == name for name in common})
    controls = pd.get_dummies(viewed["quota"], prefix="quota", prefix_sep=" ", drop_first=True)
    pooled = dummies.assign(intercept=1)
    designs = {
        "model 1": (pooled, None),
        "model 2": (pooled.join(controls).assign(**{"service days": viewed["service_days"]}), None),
        "model 3": (dummies, viewed["consumer_id"]),
    }
    for model, (design, within) in designs.items():
        fitted, explained = regress(kept, design, within)
        for row in fitted.itertuples():
            cells += [
                ("Table D.3", row.Index, model, row.coefficient),
                ("Table D.3", row.Index, f"{model} error", row.std_error),
            ]
        cells.append(("Table D.3", "adjusted R squared", model, explained))
    return cells


def daily_regression(days: pd.DataFrame, calendar: pd.DataFrame) -> list[Cell]:
    """Table D.4, with consumer fixed effects."""
    titles = days["date"].map(calendar.set_index("date")["titles"]).astype(float)
    design = {
        "discs at home": days["inventory"],
        "arriving soon": days["arriving_soon"],
        "arriving late": days["arriving_late"],
        "weekend": days["weekday"] >= SATURDAY,
        "titles": titles,
        "titles squared": titles**2,
        "films so far": days.groupby("consumer_id")["films"].cumsum() - days["films"],
    }
    fitted, _ = regress(days["films"], pd.DataFrame(design), days["consumer_id"])
    return [
        ("Table D.4", row.Index, name, value)
        for row in fitted.itertuples()
        for name, value in (
            ("coefficient", row.coefficient),
            ("t", row.coefficient / row.std_error),
        )
    ]


def regress(
    outcome: pd.Series, design: pd.DataFrame, within: pd.Series | None
) -> tuple[pd.DataFrame, float]:
    """Least squares and adjusted R squared. A column that earlier ones explain is left out."""
    y, x, absorbed = outcome.astype(float), design.astype(float), 0
    size = np.maximum(np.linalg.norm(x, axis=0), 1e-300)
    if within is not None:
        y, x = (z - z.groupby(within).transform("mean") for z in (y, x))
        absorbed = within.nunique()
    scaled, kept = x.to_numpy() / size, list[int]()
    gram = scaled.T @ scaled
    for column in range(len(gram)):
        if np.linalg.eigvalsh(gram[np.ix_([*kept, column], [*kept, column])])[0] > 1e-11:
            kept.append(column)
    inverse = np.linalg.inv(gram[np.ix_(kept, kept)])
    slopes = inverse @ (scaled[:, kept].T @ y.to_numpy())
    variance = np.sum((y - scaled[:, kept] @ slopes) ** 2) / max(len(y) - absorbed - len(kept), 1)
    errors = np.sqrt(np.maximum(variance, 1e-300) * np.diag(inverse))
    table = {"coefficient": slopes / size[kept], "std_error": errors / size[kept]}
    return pd.DataFrame(table, design.columns[kept]), float(1 - variance / outcome.var())
