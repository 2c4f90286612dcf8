"""The paper's market and estimates, from `parameters.toml`. No estimator may import this."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pipeline.studies.ebooks.model import NO_RETAILER, Market, Model
from pipeline.studies.ebooks.settings import ModelSettings
from pipeline.workflow.settings import flatten


def paper_market(spec: Mapping[str, Any], retailers: bool = True) -> Market:
    """Without `retailers`, the seller is the only one, as in the paper's Monte Carlo study."""
    facts = spec["market"]
    genres = tuple(sorted(facts["print_price"]))
    age, income = np.divmod(np.arange(9.0), 3)
    return Market(
        periods=tuple(facts["periods"]),
        periods_per_year=1,
        genres=genres,
        retailers=("offline", "amazon", "other_online") if retailers else ("amazon",),
        seller=int(retailers),
        offline=0 if retailers else NO_RETAILER,
        offline_hidden=retailers,
        device_price=np.array(facts["device_price"], dtype=float),
        log_titles=np.log(facts["ebook_titles"]),
        print_price=np.column_stack([facts["print_price"][genre] for genre in genres]),
        ebook_price=np.column_stack([facts["ebook_price"][genre] for genre in genres]),
        age=age + 1,
        income=income + 1,
        group_share=np.full(9, 1 / 9),
    )


def paper_model(
    table: Mapping[str, Any], market: Market, settings: ModelSettings
) -> tuple[Model, dict[str, float]]:
    """The model and parameter values of one of the paper's tables."""
    segments = tuple(tuple(genres) for genres in table["avid_segments"])
    values = {"initial_owners": 0.0, "ebook_quality_taste": 0.0, **flatten(table["parameters"])}
    return Model(market, segments, **settings.specification()), values
