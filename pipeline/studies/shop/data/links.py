"""One product under a new name or code: it starts to sell when the old one stops."""

from dataclasses import replace
from difflib import SequenceMatcher

import numpy as np
import pandas as pd

from pipeline.studies.shop.data.calendar import day_numbers
from pipeline.studies.shop.data.packs import by_name, family, pieces
from pipeline.studies.shop.data.reader.catalogue import Catalogue, matching, name_key
from pipeline.studies.shop.data.reader.columns import TABLE
from pipeline.studies.shop.data.reader.lines import PRICES, Lines
from pipeline.studies.shop.model import CONSUMABLE, DURABLE
from pipeline.studies.shop.settings import Products
from pipeline.tables.datacheck.review import Concern, Review, listed
from pipeline.tables.names import quote

# The lines at either end of a product's life from which its price and rate of sale are taken.
EDGE_LINES, FEWEST_LINES = 40, 8
# The old and the new may differ by these factors in price and in rate of sale.
PRICE_FACTOR, RATE_FACTOR = 1.6, 4.0
# They may overlap for this share of the shorter life, or be this many days apart.
OVERLAP, GAP_DAYS = 0.25, 92
# A product was off sale if it would otherwise have had this many more lines.
MISSED_LINES = 8
ALIKE = 0.6


def link_products(
    lines: Lines, roles: np.ndarray, settings: Products, review: Review
) -> tuple[Lines, np.ndarray]:
    """The lines with earlier names of the products that have `roles` merged into the latest."""
    catalogue, labels = lines.catalogue, lines.catalogue.labels
    successor: dict[int, int] = {}
    for pair in settings.renamed.items():
        olds, news = (
            np.flatnonzero(by_name({name: 1}, catalogue, "products.renamed") == 1) for name in pair
        )
        successor |= {int(one): int(news[0]) for one in olds if one not in news}
    sizes = np.nan_to_num([pieces(name) for name in catalogue.names], nan=1)
    lives = _lives(lines.frame).assign(pieces=lambda table: sizes[table.index])
    for pattern in settings.apart:
        lives = lives[~matching(catalogue.aliases, pattern)[lives.index]]
    roles = roles.copy()
    sure: list[str] = []
    guessed: list[str] = []
    for old, new in successor.items():
        roles[[old, new]] = roles[new] or roles[old]
    missed = {
        True: lives["first_rate"] * (lives["first"] - lives["first"].min()),
        False: lives["last_rate"] * (lives["last"].max() - lives["last"]),
    }
    # Only the roles that the user named say which products belong together.
    named = np.where(np.isin(roles, [DURABLE, CONSUMABLE]), roles, "")
    waiting = [int(product) for product in lives.index if roles[product]]
    while waiting:
        product = waiting.pop()
        for earlier in (True, False):
            linked = successor.values() if earlier else successor
            if product in linked or not missed[earlier][product] > MISSED_LINES:
                continue
            free = lives.drop(list(successor if earlier else successor.values()), errors="ignore")
            other = _counterpart(product, earlier, lives, free, catalogue, named)
            if other is None:
                continue
            old, new = (other, product) if earlier else (product, other)
            successor[old] = new
            waiting += [other] * (not roles[other])
            roles[other], named[other] = roles[product], named[product]
            day = np.datetime64(int(lives["first"][new]), "D")
            same = _named_alike(old, new, lives, catalogue)
            (sure if same else guessed).append(
                f"{quote(labels[old])} became {quote(labels[new])} on {day}"
            )
    if guessed:
        finding = f"as a guess, since one stops selling when the other starts: {listed(guessed)}."
        remedy = (
            "They count as one product. If they differ, name one in the setting products.apart."
        )
        review.warn(Concern("renamed_products", TABLE, finding, remedy))
    notes = [f"One product under a new code: {listed(sure)}."] * bool(sure)
    if not successor:
        return lines, roles
    return _merged(replace(lines, notes=[*lines.notes, *notes]), successor, roles, sizes)


def _named_alike(old: int, new: int, lives: pd.DataFrame, catalogue: Catalogue) -> bool:
    """Whether they have one name, which nothing else on sale at the time has."""
    if name_key(catalogue.names[old]) != name_key(catalogue.names[new]):
        return False
    day = lives["first"][new]
    on_sale = lives.index[(lives["first"] < day) & (lives["last"] > day)].difference([old, new])
    return catalogue.names[new] not in catalogue.names[on_sale]


def _lives(frame: pd.DataFrame) -> pd.DataFrame:
    """By product: its first and last day, and its price and lines a day near each of them."""
    sold = ((frame["quantity"] > 0) & (frame["listed"] > 0)).to_numpy()
    day = day_numbers(frame["date"])[sold]
    order = np.argsort(day, kind="stable")
    columns = {"product": frame["product"].cat.codes, "price": frame["listed"]}
    rows = pd.DataFrame({name: v.to_numpy()[sold][order] for name, v in columns.items()})
    groups, ends = rows.assign(day=day[order]).groupby("product"), {}
    for name, edge in (("first", groups.head(EDGE_LINES)), ("last", groups.tail(EDGE_LINES))):
        days = edge.groupby("product")["day"]
        ends[name] = days.min() if name == "first" else days.max()
        ends[f"{name}_price"] = edge.groupby("product")["price"].median()
        ends[f"{name}_rate"] = days.size() / (days.max() - days.min() + 1)
    return pd.DataFrame(ends)[groups.size() >= FEWEST_LINES]


def _counterpart(
    product: int,
    earlier: bool,
    lives: pd.DataFrame,
    free: pd.DataFrame,
    catalogue: Catalogue,
    roles: np.ndarray,
) -> int | None:
    """The one among `free` that `product` replaced, or with `earlier` false, that replaced it."""
    own = lives.loc[product]
    old, new = (free, own) if earlier else (own, free)
    old_life, new_life = old["last"] - old["first"], new["last"] - new["first"]
    gap = new["first"] - old["last"]
    rate = np.minimum(old["last_rate"], new["first_rate"])
    prices = np.log(new["first_price"] / old["last_price"])
    if roles[product] != DURABLE:  # by the piece
        prices -= np.log(new["pieces"] / old["pieces"])
    prices = prices.abs()
    follows = (
        gap.between(-OVERLAP * np.minimum(old_life, new_life), GAP_DAYS + 3 / rate)
        # Each would have been seen in the other's time, had it been on sale.
        & (old["last_rate"] * (new["last"] - old["last"]) > MISSED_LINES)
        & (new["first_rate"] * (new["first"] - old["first"]) > MISSED_LINES)
        & (prices < np.log(PRICE_FACTOR))
        & np.isin(roles[free.index], ["", roles[product]])
    )
    steady = np.abs(np.log(new["first_rate"] / old["last_rate"])) < np.log(RATE_FACTOR)
    prompt = gap.abs() < 7 + 3 / rate
    changes = lives["last" if earlier else "first"] - own["first" if earlier else "last"]
    quiet = (changes.abs() < 31).sum() <= 3
    name, scores = catalogue.names[product], {}
    for other in free.index[follows].drop(product, errors="ignore"):
        theirs = catalogue.names[other]
        alike = SequenceMatcher(None, name_key(name), name_key(theirs)).ratio()
        repacked = roles[product] != DURABLE and lives["pieces"][other] != own["pieces"]
        if repacked and family(name) != family(theirs):
            continue
        # In a catalogue that changes all the time, only the names can tell.
        by_timing = prompt[other] and steady[other] and quiet
        pair: tuple[int, int] = (other, product) if earlier else (product, other)
        by_role = roles[other] and (quiet or prompt[other])
        if (
            _named_alike(*pair, lives, catalogue)
            or by_timing
            or by_role
            or (alike > ALIKE and prompt[other] and steady[other])
        ):
            scores[other] = alike + 0.3 * bool(roles[other]) - prices[other] / 2
    best, *rest = sorted(scores, key=lambda other: -scores[other]) or [None]
    clear = best is not None and all(scores[other] < scores[best] - 0.05 for other in rest)
    return int(best) if clear and best is not None else None


def _merged(
    lines: Lines, successor: dict[int, int], roles: np.ndarray, sizes: np.ndarray
) -> tuple[Lines, np.ndarray]:
    """A pack that changed its size is restated in today's, so its price shows the change."""
    catalogue = lines.catalogue
    latest = np.arange(len(roles))
    for _ in successor:
        latest = np.array([successor.get(product, product) for product in latest.tolist()])
    kept, number = np.unique(latest, return_inverse=True)
    names = catalogue.names[kept]
    labels = catalogue.labels[kept].where(names.duplicated(keep=False), names)
    aliases: list[tuple[str, ...]] = [()] * len(kept)
    for product, own in zip(number, catalogue.aliases, strict=True):
        aliases[product] += own
    codes = number.astype(np.int32)[lines.frame["product"].cat.codes]
    frame = lines.frame.assign(product=pd.Categorical.from_codes(codes, labels))
    factors = np.where(roles == DURABLE, 1, sizes / sizes[latest])
    if (factors != 1).any():
        factor = factors[lines.frame["product"].cat.codes]
        frame["quantity"] *= factor
        for name in frame.columns.intersection([*PRICES, "cost", "pack"]):
            frame[name] /= factor
    return replace(lines, frame=frame, catalogue=Catalogue(labels, names, aliases)), roles[kept]
