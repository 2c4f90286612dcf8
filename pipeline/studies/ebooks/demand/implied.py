"""What demand implies: diffusion, elasticities and reading by type (Tables 2, 3 and 5)."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pipeline.numerics import jets
from pipeline.studies.ebooks.demand import books
from pipeline.studies.ebooks.demand.solution import Demand
from pipeline.studies.ebooks.model import TYPES

SWEEP_STEP = 0.005  # Table 2's
STEP = 1e-3


@dataclass(frozen=True)
class Diffusion:
    """Shares of households, as jets by period. Sales run one period past the data."""

    sales: np.ndarray
    penetration: np.ndarray
    upgrade_share: np.ndarray


def diffusion(demand: Demand) -> Diffusion:
    adoption = demand.adoption
    closing = adoption.kept[:, :, -1].copy()
    closing[:, :, -1] += adoption.sales[:, :, -1]
    beyond = jets.times(closing, adoption.purchase[:, :, -1]).sum(axis=2)
    upgrades = jets.times(adoption.opening, adoption.purchase)[:, :, :, 1:].sum(axis=3)

    def total(by_household: np.ndarray) -> np.ndarray:
        weighted = jets.times(by_household, demand.segment_share[:, None])
        return np.tensordot(demand.model.market.group_share, weighted.sum(axis=1), 1)

    sales = total(np.concatenate([adoption.sales, beyond[:, :, None]], axis=2))
    return Diffusion(
        sales, demand.penetration, jets.times(total(upgrades), jets.reciprocal(sales[:-1]))
    )


def typical_readers(demand: Demand) -> dict[str, dict[str, float]]:
    """Table 5 by type, for the median age and income.

    Books are at their mean prices, and reading is in the middle period. The device's elasticities
    are of final penetration, to a lasting and foreseen change in a price.
    """
    market = demand.model.market
    model = demand.model.facing(
        age=_median(market.age, market.group_share),
        income=_median(market.income, market.group_share),
        group_share=np.ones(1),
    )
    flat = {
        name: np.full_like(market.print_price, getattr(market, name).mean())
        for name in ("print_price", "ebook_price")
    }
    shares = demand.segment_share[:, 0]
    member = np.eye(2)[model.segment_type].T * shares
    present = member.sum(axis=1) > 0
    weights = member[present] / member[present].sum(axis=1, keepdims=True)

    def reading(quantity: int, ebook: float = 1.0) -> np.ndarray:
        priced = Demand(
            model.facing(**flat | {"ebook_price": ebook * flat["ebook_price"]}), demand.parameters
        )
        return weights @ priced.expected(quantity)[0, :, len(market.periods) // 2, :, 0, 0].sum(
            axis=1
        )

    def owners(device: float = 1.0, ebook: float = 1.0) -> np.ndarray:
        prices = flat | {"ebook_price": ebook * flat["ebook_price"]}
        moved = model.facing(device_price=device * market.device_price, **prices)
        return weights @ (1 - Demand(moved, demand.parameters).adoption.kept[0, :, -1, 0, 0])

    def elasticity(higher: np.ndarray, lower: np.ndarray) -> np.ndarray:
        return (higher - lower) / np.maximum(STEP * (higher + lower), 1e-300)

    device = elasticity(owners(device=1 + STEP), owners(device=1 - STEP))
    ebook = elasticity(reading(books.OWNER_EBOOKS, 1 + STEP), reading(books.OWNER_EBOOKS, 1 - STEP))
    rows = {
        "share of households, %": 100 * member[present].sum(axis=1),
        "device elasticity": device,
        "e-book elasticity": ebook,
        "ratio of device to e-book elasticity": device / np.where(ebook == 0, np.nan, ebook),
        "device elasticity to the e-book price": elasticity(
            owners(ebook=1 + STEP), owners(ebook=1 - STEP)
        ),
        "print books of a non-owner": reading(books.NONOWNER_PRINT),
        "print books of an owner": reading(books.OWNER_PRINT),
        "e-books of an owner": reading(books.OWNER_EBOOKS),
        "final penetration, %": 100 * owners(),
    }
    kinds = [kind for kind, here in zip(TYPES, present, strict=True) if here]
    return {
        kind: {name: float(values[index]) for name, values in rows.items()}
        for index, kind in enumerate(kinds)
    }


def typical_owner(demand: Demand) -> dict[str, float]:
    """Averages over those who own a device in the last period (Table 2 and footnote 42)."""
    owners = demand.population[:, :, -1, 1:, 0]
    owners = owners / owners.sum()

    def mean(quantity: int) -> float:
        return float((demand.expected(quantity)[:, :, -1, :, :, 0].sum(axis=2) * owners).sum())

    at_seller = demand.retailer_share[:, :, :, demand.model.market.seller, 0].mean(axis=(0, 1))
    return {
        "cumulative device sales, %": 100 * float(diffusion(demand).sales[:-1, 0].sum()),
        "print books of an owner": mean(books.OWNER_PRINT),
        "e-books of an owner": mean(books.OWNER_EBOOKS),
        "books of an owner before she owned": mean(books.NONOWNER_PRINT),
        "avid share of owners, %": 100 * float(owners[:, :-1].sum()),
        "seller's share of a non-owner's print books, %": 100 * float(at_seller[0]),
        "seller's share of an owner's print books, %": 100 * float(at_seller[1]),
    }


def scaled(demand: Demand, family: str, factor: float) -> Demand:
    """With every parameter of one family, such as `device_price`, multiplied by `factor`."""
    chosen = [name.partition(".")[0] == family for name in demand.model.names]
    return replace(demand, parameters=np.where(chosen, factor, 1.0) * demand.parameters)


def shifted(demand: Demand, name: str, change: float) -> Demand:
    return replace(demand, parameters=demand.parameters + change * demand.model.design.unit(name))


def _median(values: np.ndarray, shares: np.ndarray) -> np.ndarray:
    return np.quantile(values, [0.5], weights=shares, method="inverted_cdf")


def reader_rows(demand: Demand) -> list[dict[str, Any]]:
    """Table 5, also at twice the book price coefficient."""
    return [
        {"book_price_factor": factor, "type": kind, "measure": measure, "value": value}
        for factor in (1, 2)
        for kind, measures in typical_readers(scaled(demand, "book_price", factor)).items()
        for measure, value in measures.items()
    ]


def sweep_rows(demand: Demand, step: float) -> list[dict[str, Any]]:
    """Table 2: owners at two steps to either side in the book price coefficient."""
    return [
        {"steps": steps, "book_price.base": moved.value("book_price.base"), **typical_owner(moved)}
        for steps in range(-2, 3)
        for moved in [shifted(demand, "book_price.base", steps * step)]
    ]
