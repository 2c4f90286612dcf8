"""Every version that a title could have had, so that a scenario is a choice among them."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from pipeline.inference.gmm import within
from pipeline.studies.consoles.demand.equilibrium import Outcome
from pipeline.studies.consoles.model import Catalogue, Market, explained


@dataclass(frozen=True)
class Versions:
    """A catalogue of every title on every console. The 2-d arrays are [title, console].

    `quality` is the version's fixed effect and `launch_price` its first price.
    """

    catalogue: Catalogue
    zeta: np.ndarray
    observed: np.ndarray
    quality: np.ndarray
    launch_price: np.ndarray

    def offer(self, chosen: np.ndarray) -> tuple[Catalogue, np.ndarray]:
        keep = chosen.ravel() & (self.catalogue.length > 0)
        return self.catalogue.subset(keep), self.zeta[keep[self.catalogue.version]]


def possible_versions(market: Market, outcome: Outcome, values: Mapping[str, float]) -> Versions:
    """A missing version copies the path of the title's best seller, from the console's launch.

    Its fixed effect is the title's mean plus a console shift fitted to multi-platform titles.
    """
    seen, industry, zeta = market.catalogue, market.industry, outcome.library.zeta
    titles, consoles = len(market.titles.name), len(industry.launch)
    season = industry.season(seen.month)
    residual = zeta - explained(values, "software", market.game_price, seen.age, season)
    effect = seen.totals(residual) / seen.length
    dummies = within(np.eye(consoles)[seen.console], seen.title)
    shift = np.linalg.lstsq(dummies, within(effect, seen.title), rcond=1e-9)[0]
    common = np.bincount(seen.title, effect - shift[seen.console]) / np.bincount(seen.title)
    quality = common[:, None] + shift
    quality[seen.title, seen.console] = effect

    source, sales = np.full((titles, consoles), -1), np.zeros((titles, consoles))
    source[seen.title, seen.console] = np.arange(len(effect))
    sales[seen.title, seen.console] = seen.totals(market.game_units)
    observed = source >= 0
    source = np.where(observed, source, source[np.arange(titles), sales.argmax(axis=1), None])
    title, console = np.divmod(np.arange(titles * consoles), consoles)
    copied = source.ravel()
    first = np.maximum(seen.first[copied], industry.launch[console])
    skipped = first - seen.first[copied]
    every = Catalogue(title, console, first, np.maximum(seen.length[copied] - skipped, 0))
    rows = (seen.start[copied] + skipped)[every.version] + every.age
    moved = zeta[rows] + (quality.ravel() - effect[copied])[every.version]
    return Versions(every, moved, observed, quality, market.game_price[seen.start[source]])
