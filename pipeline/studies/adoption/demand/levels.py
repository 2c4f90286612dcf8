"""Adoption levels: the sets of categories that a household can own, and the moves of Table 1."""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np


@dataclass(frozen=True)
class Levels:
    """Arrays run over the feasible levels, from owning nothing to owning everything.

    `prerequisites` holds pairs (category, what it needs).
    """

    categories: tuple[str, ...]
    prerequisites: tuple[tuple[str, str], ...] = ()

    def __len__(self) -> int:
        return len(self.bundles)

    @cached_property
    def bundles(self) -> dict[int, tuple[str, ...]]:
        """What is owned at each feasible level, by the paper's number, which skips the others."""
        sizes = range(len(self.categories) + 1)
        every = [bundle for size in sizes for bundle in combinations(self.categories, size)]
        return {
            number: bundle
            for number, bundle in enumerate(every)
            if all(needed in bundle for name, needed in self.prerequisites if name in bundle)
        }

    @cached_property
    def numbers(self) -> np.ndarray:
        return np.array(list(self.bundles))

    @cached_property
    def labels(self) -> dict[int, str]:
        return {number: " + ".join(bundle) or "nothing" for number, bundle in self.bundles.items()}

    @cached_property
    def owned(self) -> np.ndarray:
        """[level, category]."""
        return np.array([[name in b for name in self.categories] for b in self.bundles.values()])

    @cached_property
    def reachable(self) -> np.ndarray:
        """[from, to]: nothing is ever given up, and staying counts as a move."""
        return np.asarray((self.owned[:, None] <= self.owned[None]).all(axis=2))

    @cached_property
    def adds(self) -> np.ndarray:
        """[from, to, category]: 1 where the move buys the category."""
        return (self.owned[None] & ~self.owned[:, None] & self.reachable[..., None]).astype(float)

    @cached_property
    def pairs(self) -> dict[tuple[str, str], np.ndarray]:
        """The levels that hold each pair whose complementarity is identified.

        A category that is never owned without the other has its intercept absorb the term.
        """
        columns = dict(zip(self.categories, self.owned.T, strict=True))
        return {
            (a, b): columns[a] & columns[b]
            for a, b in combinations(sorted(self.categories), 2)
            if (columns[a] > columns[b]).any() and (columns[b] > columns[a]).any()
        }

    def index(self, owns: np.ndarray) -> np.ndarray:
        """The position of the level for each `owns[..., category]`; -1 if it is not feasible."""
        bits = 1 << np.arange(len(self.categories))
        positions = np.full(2 ** len(bits), -1)
        positions[self.owned @ bits] = np.arange(len(self))
        return positions[owns @ bits]
