"""Tables 1-4 and Figure 1: the sample and its prices, beside the model's expectations."""

import numpy as np
import pandas as pd

from pipeline.reporting.exhibits import Figure, Line, Panel, Table
from pipeline.studies.adoption.data.observed import moves_array
from pipeline.studies.adoption.model import Levels, adopters
from pipeline.studies.adoption.settings import Settings
from pipeline.workflow.context import Context


def exhibits(context: Context[Settings], levels: Levels) -> list[Table | Figure]:
    seen = moves_array(levels, context.read("states", "moves"))
    expected = moves_array(levels, context.read("counterfactual", "expected_moves"))
    names = np.array(levels.categories)
    feasible = pd.DataFrame(
        {
            "level": levels.numbers,
            "owns": list(levels.labels.values()),
            "can move to": [", ".join(map(str, levels.numbers[row])) for row in levels.reachable],
            "prices that matter": [", ".join(names[~row]) or "none" for row in levels.owned],
        }
    )
    last = seen[-1].sum(axis=0)
    final = feasible[["level", "owns"]].assign(
        households=last.astype(int), percent=100 * last / last.sum(), model=expected[-1].sum(axis=0)
    )
    process = context.read("states", "categories")
    process.columns = pd.Index(
        ["category", "mean", "standard deviation", "mean, unadjusted", "price-quality correlation"]
    )
    return [
        Table("Table 1", "Feasible adoption levels", feasible),
        Table("Table 2", "Households at each adoption level in the last period", final),
        Table(
            "Table 3",
            "Sources of adoption",
            _sources(levels, seen, expected),
            "The last columns give each move's share of the category's adopters, in percent.",
            missing="the move does not add this category",
        ),
        Table(
            "Table 4",
            "The change in log quality-adjusted price each period",
            process,
            "Households expect a random walk with this mean and standard deviation.",
            missing="the price or the quality never changes",
        ),
        _adoption_figure(context, levels, seen, expected),
    ]


def source_shares(levels: Levels, moves: np.ndarray) -> np.ndarray:
    """[from, to, category]: the percentage of the category's adopters who make each move."""
    total = moves.sum(axis=0)
    shares = 100 * total[..., None] / adopters(levels, total)
    return np.where(levels.adds > 0, shares, np.nan)


def _sources(levels: Levels, seen: np.ndarray, expected: np.ndarray) -> pd.DataFrame:
    origin, target = np.nonzero(levels.adds.any(axis=2))
    shares = source_shares(levels, seen)[origin, target]
    return pd.DataFrame(
        {
            "from level": levels.numbers[origin],
            "to level": levels.numbers[target],
            "households": seen.sum(axis=0)[origin, target].astype(int),
            "model": expected.sum(axis=0)[origin, target],
            **{f"% of {name}": shares[:, c] for c, name in enumerate(levels.categories)},
        }
    )


def _adoption_figure(
    context: Context[Settings], levels: Levels, seen: np.ndarray, expected: np.ndarray
) -> Figure:
    prices = context.read("states", "market").pivot(
        index="period", columns="category", values="log_price"
    )
    periods, counts, falls = prices.index.to_numpy(), [], []
    for c, name in enumerate(levels.categories):
        counts.append(Line(periods, adopters(levels, seen)[:, c], name, c))
        counts.append(Line(periods, adopters(levels, expected)[:, c], color=c, dashed=True))
        falls.append(Line(periods, np.exp(prices[name] - prices[name].iloc[0]), name, c))
    return Figure(
        "Figure 1",
        "Adopters and prices over time",
        [
            Panel(
                "Sample (solid) and model (dashed)",
                "Period",
                "First purchases (households)",
                counts,
            ),
            Panel("Quality-adjusted prices", "Period", "Price (first period = 1)", falls),
        ],
    )
