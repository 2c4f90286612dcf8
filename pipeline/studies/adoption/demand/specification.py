"""Which parameters a model has, and how they make tastes (Eq. 12) and segment shares (Eq. 13)."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pipeline.numerics.logsum import log_sum
from pipeline.studies.adoption.model import Levels, Tastes

CONSTANT = "constant"


@dataclass(frozen=True)
class Specification:
    """A household's type is its segment and, within that, its technology group."""

    levels: Levels
    segments: int
    demographics: tuple[str, ...] = ()
    technology: bool = True
    complementarity: bool = True
    segment_prices: bool = False
    segment_complementarity: bool = False

    @property
    def groups(self) -> int:
        return 2 if self.technology else 1

    @cached_property
    def _loadings(self) -> dict[str, np.ndarray]:
        """What a unit of each parameter adds to [segment, group, flows then sensitivities]."""
        levels, loadings = self.levels, {}
        count, width = len(levels), sum(levels.owned.shape)
        everyone = np.ones((self.segments, self.groups, 1))

        def add(name: str, effect: np.ndarray, by_segment: bool, who: np.ndarray) -> None:
            loading = who * np.pad(effect.astype(float), (0, width - len(effect)))
            if not by_segment:
                loadings[name] = loading
                return
            for index, only in enumerate(np.eye(self.segments)):
                loadings[f"{name}.segment{index + 1}"] = loading * only[:, None, None]

        for c, name in enumerate(levels.categories):
            add(f"price.{name}", -np.eye(width)[count + c], self.segment_prices, everyone)
            add(f"intercept.{name}", levels.owned[:, c], True, everyone)
            if self.technology:
                add(f"technology.{name}", levels.owned[:, c], False, everyone * [[0], [1]])
        for (a, b), both in levels.pairs.items() if self.complementarity else ():
            add(f"complementarity.{a}.{b}", both, self.segment_complementarity, everyone)
        return loadings

    @cached_property
    def design(self) -> np.ndarray:
        """[segment, group, flows then sensitivities, taste parameter]."""
        return np.stack(list(self._loadings.values()), axis=-1)

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The taste parameters, then those of membership. The last segment is the base."""
        membership = (
            f"membership.segment{segment}.{variable}"
            for segment in range(1, self.segments)
            for variable in (CONSTANT, *self.demographics)
        )
        return (*self._loadings, *membership)

    def vector(self, values: Mapping[str, float]) -> np.ndarray:
        """`values` in this model's order. A term that they lack is zero."""
        return np.array([values.get(name, 0.0) for name in self.names])

    def tastes(self, theta: np.ndarray) -> Tastes:
        both = (self.design @ theta[: self.design.shape[-1]]).reshape(-1, self.design.shape[2])
        return Tastes(both[:, : len(self.levels)], both[:, len(self.levels) :])

    def membership(self, theta: np.ndarray) -> np.ndarray:
        """Coefficients [segment, constant then demographics], with zeros for the base."""
        width = 1 + len(self.demographics)
        return np.append(theta[self.design.shape[-1] :], np.zeros(width)).reshape(-1, width)

    def log_prior(self, theta: np.ndarray, demographics: np.ndarray) -> np.ndarray:
        """ln pi[household, segment]."""
        coefficients = self.membership(theta)
        index = coefficients[:, :1] + coefficients[:, 1:] @ demographics.T
        return (index - log_sum(index, axis=0)).T

    def type_counts(self, shares: np.ndarray, high: np.ndarray) -> np.ndarray:
        """Households of each type, from each one's `shares[household, segment]`."""
        return (shares.T @ np.eye(self.groups)[high * self.technology]).ravel()

    def reordered(self, theta: np.ndarray, order: np.ndarray) -> np.ndarray:
        """The same model with its segments taken in `order`."""
        values = dict(zip(self.names, theta, strict=True))
        moved = dict(values)
        for name in self._loadings:
            if name.endswith(".segment1"):
                stem = name.removesuffix("1")
                moved |= {f"{stem}{i + 1}": values[f"{stem}{j + 1}"] for i, j in enumerate(order)}
        membership = self.membership(theta)[order]
        tastes = [moved[name] for name in self._loadings]
        return np.append(tastes, membership[:-1] - membership[-1])


def stem(name: str) -> str:
    """A parameter's name without its segment."""
    return re.sub(r"\.segment\d+$", "", name)
