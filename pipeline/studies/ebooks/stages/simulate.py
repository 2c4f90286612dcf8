"""Stage: raw files drawn from the published model, in the form that a user would bring."""

import numpy as np
import pandas as pd

from pipeline.inference.parameters import check_names
from pipeline.studies.ebooks.demand.books import EBOOK, UNKNOWN
from pipeline.studies.ebooks.demand.sampling import Sample, draw_sample
from pipeline.studies.ebooks.demand.solution import Demand
from pipeline.studies.ebooks.model import Market
from pipeline.studies.ebooks.paper import paper_market, paper_model
from pipeline.studies.ebooks.settings import Settings
from pipeline.workflow.context import Context

PRICE_SCATTER = 0.25
SECOND_DEVICE = 0.028  # footnote 11


def run(context: Context[Settings]) -> None:
    settings, spec, rng = context.settings.simulate, context.spec("parameters.toml"), context.rng()
    market = paper_market(spec)
    model, values = paper_model(spec["table_4"], market, context.settings.model)
    check_names(settings.parameters, model.names, "simulate.parameters")
    truth = model.vector(values | settings.parameters)
    sample = draw_sample(
        Demand(model, truth),
        settings.household_years,
        settings.unknown_format_periods,
        settings.survey_size,
        settings.offline_error,
        rng,
    )
    panel, years = sample.panel, np.array(market.periods)
    households = pd.DataFrame(
        {
            "household_id": 100_001 + panel.household,
            "period": years[panel.period],
            "age_group": market.age[panel.group].astype(int),
            "income_group": market.income[panel.group].astype(int),
        }
    )
    buyers = households[panel.bought_device]
    devices = {
        "household_id": buyers["household_id"],
        "date": _dates(buyers["period"].to_numpy(), rng),
        "quantity": 1 + (rng.random(len(buyers)) < SECOND_DEVICE),
        "price": market.device_price[panel.period[panel.bought_device]],
    }
    books = _book_lines(sample, market, households, rng)
    cells = pd.MultiIndex.from_product([years, market.genres], names=["period", "genre"]).to_frame(
        index=False
    )
    prices = [
        cells.assign(format=name, price=price.ravel())
        for name, price in (("print", market.print_price), ("ebook", market.ebook_price))
    ]

    context.write_raw("households", households)
    context.write_raw("book_purchases", books)
    context.write_raw("device_purchases", devices)
    context.write_raw(
        "market",
        {
            "period": years,
            "device_price": market.device_price,
            "device_cost": spec["market"]["device_cost"],
            "ebook_titles": spec["market"]["ebook_titles"],
            "penetration": panel.penetration.round(6),
        },
    )
    context.write_raw("book_prices", pd.concat(prices))
    context.write_raw(
        "offline_sales", cells.assign(units_per_household=panel.offline_sales.ravel().round(5))
    )
    context.write("truth", {"parameter": list(model.names), "value": truth})
    context.say(
        f"{len(households):,} household-years, {len(books):,} book lines and {len(buyers):,} "
        "device purchases."
    )


def _book_lines(
    sample: Sample, market: Market, households: pd.DataFrame, rng: np.random.Generator
) -> pd.DataFrame:
    """One line a book, at a price scattered around its genre's and format's mean."""
    occasion = np.repeat(np.arange(len(sample.true_format)), sample.panel.occasions[:, 3])
    row, genre, shown, _, retailer = sample.panel.occasions[occasion].T
    period, digital = sample.panel.period[row], sample.true_format[occasion] == EBOOK
    mean = np.where(digital, market.ebook_price[period, genre], market.print_price[period, genre])
    lines = {
        "household_id": households["household_id"].to_numpy()[row],
        "date": _dates(np.array(market.periods)[period], rng),
        "genre": np.array(market.genres)[genre],
        "format": np.select([shown == UNKNOWN, digital], ["", "ebook"], "print"),
        "retailer": np.array(market.retailers)[retailer],
        "quantity": 1,
        "price": (mean * rng.lognormal(-(PRICE_SCATTER**2) / 2, PRICE_SCATTER, len(mean))).round(2),
    }
    return pd.DataFrame(lines).sort_values(["date", "household_id"], kind="stable")


def _dates(years: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    return (years - 1970).astype("datetime64[Y]").astype("datetime64[D]") + rng.integers(
        365, size=len(years)
    )
