"""Draw five years of console and game sales from the published estimates."""

from typing import Any

import numpy as np

from pipeline.studies.consoles.model import Market
from pipeline.studies.consoles.paper import draw_market, published
from pipeline.studies.consoles.settings import Settings
from pipeline.tables.periods import label
from pipeline.workflow.context import Context


def run(context: Context[Settings]) -> None:
    paper, grids = context.spec("parameters.toml"), context.settings.model.model_dump()
    market, _ = draw_market(paper, context.settings.simulate.titles, grids, context.rng("industry"))
    for name, table in raw_tables(market).items():
        context.write_raw(name, table)
    truth = published(paper)
    context.write("truth", {"parameter": list(truth), "value": list(truth.values())})
    sold = zip(market.industry.consoles, market.installed[-1], strict=True)
    context.say(
        f"{len(market.titles.name):,} titles in {len(market.game_units):,} title-months. "
        f"{market.owners / 1e6:.1f}M households own "
        + ", ".join(f"{units / 1e6:.1f}M {name}" for name, units in sold)
        + "."
    )


def raw_tables(market: Market) -> dict[str, dict[str, Any]]:
    """The market as a user would bring it. Units stay fractional, so that shares are exact."""
    industry, titles, catalogue = market.industry, market.titles, market.catalogue
    months = np.array([label(industry.origin + t, "month") for t in range(industry.months)])
    consoles, (t, j) = np.array(industry.consoles), np.nonzero(industry.live)
    return {
        "hardware": {
            "month": months[t],
            "console": consoles[j],
            "units": market.console_units[t, j],
            "price": market.console_price[t, j],
        },
        "software": {
            "month": months[catalogue.month],
            "title": titles.name[catalogue.title[catalogue.version]],
            "console": consoles[catalogue.row_console],
            "units": market.game_units,
            "price": market.game_price,
        },
        "titles": {
            "title": titles.name,
            "genre": titles.genre,
            "release_month": months[titles.release],
            "tied_console": np.where(titles.tied >= 0, consoles[titles.tied], ""),
            "first_party": titles.first_party,
        },
        "market": {
            "month": months,
            "households": industry.households,
            "exchange_rate": market.exchange_rate,
        },
        "ownership": {"month": [months[market.owners_month]], "owners": [market.owners]},
    }
