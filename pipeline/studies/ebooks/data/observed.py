"""The tables of `states` as the model's arrays."""

import numpy as np
import pandas as pd

from pipeline.studies.ebooks.demand import books
from pipeline.studies.ebooks.demand.panel import Panel
from pipeline.studies.ebooks.model import NO_RETAILER, Market
from pipeline.studies.ebooks.settings import Settings
from pipeline.tables.periods import PER_YEAR, frequency
from pipeline.workflow.context import Context

FORMATS = {"print": books.PRINT, "ebook": books.EBOOK, "unknown": books.UNKNOWN}


def read_market(context: Context[Settings]) -> Market:
    market, groups, retailers = (
        context.read("states", name) for name in ("market", "groups", "retailers")
    )
    prices = context.read("states", "book_prices").pivot(
        index="period", columns=["format", "genre"], values="price"
    )
    names = tuple(retailers["retailer"])
    return Market(
        periods=tuple(market["period"].tolist()),
        periods_per_year=PER_YEAR[frequency(market["period"])],
        genres=tuple(prices["print"].columns),
        retailers=names,
        seller=int(retailers["seller"].argmax()),
        offline=names.index("offline") if "offline" in names else NO_RETAILER,
        offline_hidden=bool(retailers["hidden"].any()),
        device_price=market["device_price"].to_numpy(),
        log_titles=np.log(market["ebook_titles"].fillna(1).to_numpy()),
        print_price=prices["print"].to_numpy(),
        ebook_price=prices["ebook"].to_numpy(),
        age=groups["age_group"].to_numpy(float),
        income=groups["income_group"].to_numpy(float),
        group_share=groups["weight"].to_numpy() / groups["weight"].sum(),
    )


def read_panel(context: Context[Settings], market: Market) -> Panel:
    households, choices = context.read("states", "households"), context.read("states", "choices")

    def positions(frame: pd.DataFrame, within: pd.DataFrame, keys: list[str]) -> np.ndarray:
        numbered = within[keys].assign(position=np.arange(len(within)))
        return frame[keys].merge(numbered, how="left", on=keys)["position"].to_numpy()

    period_of, genre_of = pd.Index(market.periods).get_indexer, pd.Index(market.genres).get_indexer
    offline = np.full(market.print_price.shape, np.nan)
    if context.has("states", "offline_sales"):
        sales = context.read("states", "offline_sales")
        offline[period_of(sales["period"]), genre_of(sales["genre"])] = sales["units_per_household"]
    occasions = [
        positions(choices, households, ["household_id", "period"]),
        genre_of(choices["genre"]),
        choices["format"].map(FORMATS),
        choices["quantity"],
        pd.Index(market.retailers).get_indexer(choices["retailer"]),
    ]
    return Panel(
        household=pd.factorize(households["household_id"])[0],
        group=positions(
            households, context.read("states", "groups"), ["age_group", "income_group"]
        ),
        period=period_of(households["period"]),
        bought_device=households["bought_device"].to_numpy(),
        occasions=np.column_stack(occasions).astype(np.int64),
        penetration=context.read("states", "market")["penetration"].to_numpy(),
        offline_sales=offline,
        weight=households["weight"].to_numpy(),
    )
