"""GMM for the joint demand system. Only four parameters enter the fixed point and the search."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag

from pipeline.errors import NumericalError, SettingsError
from pipeline.inference.gmm import Optimum, gauss_newton, gmm_fit
from pipeline.inference.parameters import ParameterSpace
from pipeline.inference.priors import Priors
from pipeline.inference.results import Fit
from pipeline.numerics.fixed_point import Secants
from pipeline.studies.consoles.demand.coordinates import (
    SEARCHED,
    bend,
    straighten,
    straightened,
    stretch,
)
from pipeline.studies.consoles.demand.equilibrium import Inversion, Outcome, invert
from pipeline.studies.consoles.demand.instruments import console_rows, hardware_side, software_side
from pipeline.studies.consoles.demand.moments import Block
from pipeline.studies.consoles.demand.specifications import Specification
from pipeline.studies.consoles.model import NONLINEAR, Demand, Market, demand_at
from pipeline.studies.consoles.settings import Estimate

# The search starts at the centre of this box, and further starts are drawn from it. Its discount
# factors are monthly ones, of 7% to 78% a year.
START_BOX = np.array([[0.8, 0.5, 0.1, -2.0], [0.98, 2.0, 0.9, 1.0]])
# Steps of forward differences, in `straighten`ed coordinates. Standard errors get the shortest and
# exact inversions. Slopes that only steer get a step that is a share of the move before it.
SHORTEST_STEP, LONGEST_STEP, STEP_SHARE = 5e-4, 2e-2, 0.03
# The tolerances of steering inversions, at a point and a step away from it, as shares of the step.
POINT_SLACK, STEP_SLACK = 1e-3, 4e-3


def starting_points(count: int, rng: np.random.Generator) -> list[np.ndarray]:
    low, high = START_BOX
    return [(low + high) / 2, *rng.uniform(low, high, (count - 1, len(SEARCHED)))]


@dataclass(frozen=True)
class _Point:
    """The model inverted at `theta`, and each side's utility projected on its instruments."""

    theta: np.ndarray
    inversion: Inversion
    projected: list[np.ndarray]
    step: float


class Problem:
    """One specification on one market. Each inversion starts from what the last one learnt."""

    def __init__(
        self,
        market: Market,
        specification: Specification,
        grids: Mapping[str, int],
        settings: Estimate,
        held: Mapping[str, float] | None = None,
        extra: Mapping[str, np.ndarray] | None = None,
    ) -> None:
        self.market, self.rules, self.grids = market, specification.rules, grids
        self.settings = settings
        (console, month), catalogue = console_rows(market), market.catalogue
        shares = (
            market.console_units[month, console] / market.industry.households[month],
            market.game_units / market.installed[catalogue.month, catalogue.row_console],
        )
        options = specification.exogenous_price, settings.differenced_moments
        sides = [
            hardware_side(market, settings.hardware_instruments == "few"),
            software_side(market, extra),
        ]
        if "software.persistence" in specification.absent:  # past sales instrument only that
            sides = [replace(side, predetermined=[]) for side in sides]
        self.blocks = [
            Block(side, side.instruments(*options), np.log(share))
            for side, share in zip(sides, shares, strict=True)
        ]
        space = ParameterSpace((*SEARCHED, *(p for b in self.blocks for p in b.parameters)))
        space = space.fixing(held or {}, "held at the full model's estimate")
        space = space.fixing(settings.fixed)
        self.space = space.fixing(dict.fromkeys(specification.absent, 0.0), "not in this model")
        self.fixed = {name: value for name, (value, _) in self.space.fixed.items()}
        for p in SEARCHED:
            if not p.lower <= self.fixed.get(p.name, p.lower) <= p.upper:
                raise SettingsError(
                    f"Setting estimate.fixed.{p.name} must lie between {p.lower} and {p.upper}."
                )
        self.searched = ParameterSpace(
            SEARCHED, {n: why for n, why in self.space.fixed.items() if n in NONLINEAR}
        )
        self.counts_owners = (
            self.rules.multihoming and settings.ownership != "ignore" and market.owners > 0
        )
        self.priors: Priors | None = None
        self.steering = 0.0  # the longest step of a difference; at zero, all is exact
        self._last: _Point | None = None
        self._secants: Secants | None = None
        self._tangent: np.ndarray | None = None

    def demand(self, theta: np.ndarray) -> Demand:
        return demand_at(self.searched.named(theta), self.rules, self.grids)

    def utilities(self, outcome: Outcome) -> tuple[np.ndarray, np.ndarray]:
        console, month = console_rows(self.market)
        return outcome.appeal[month, console], outcome.library.zeta

    def search(self, start: np.ndarray) -> Optimum:
        theta, space = self.searched.admit(start), self.searched
        self._last = self._tangent = None
        self.steering = LONGEST_STEP

        def parameters(place: np.ndarray) -> np.ndarray:
            return space.admit(bend(place))

        def slopes(place: np.ndarray) -> np.ndarray:
            return self._projected_slopes(parameters(place)) * stretch(bend(place))[space.free]

        self._last = self._at(parameters(straighten(theta)))
        found = gauss_newton(
            lambda place: self._moments(parameters(place)),
            slopes,
            straighten(theta),
            straightened(space),
        )
        self.steering = 0.0
        return self.optimum(parameters(found))

    def finish(self, ends: Sequence[Optimum], failed: int = 0) -> Fit:
        fit = gmm_fit(self.space, ends, sum(len(block.rows) for block in self.blocks), failed)
        return fit if self.priors is None else self.priors.attribute(fit)

    def at(self, values: np.ndarray) -> Optimum:
        """The moments at a whole parameter vector. Priors are further moments, of variance one.

        Without them, all but the searched parameters are concentrated out afresh.
        """
        if self.priors is None:
            return self.optimum(values[: len(SEARCHED)])
        self.fixed = self.space.named(values)
        found, (gaps, slopes) = self.optimum(values[: len(SEARCHED)]), self.priors.residuals(values)
        return Optimum(
            values,
            np.append(found.moments, gaps),
            np.vstack([found.slopes, slopes]),
            block_diag(found.moment_covariance, np.eye(len(gaps))),
        )

    def search_with_priors(self, priors: Priors, start: np.ndarray) -> Optimum:
        """Priors are not linear, so nothing is concentrated out but for the start."""
        self.steering = LONGEST_STEP
        point = self._last = self._at(self.searched.admit(start))
        first = np.concatenate([point.theta, *self._concentrate(point)[0]])
        self.priors = priors

        def moments(values: np.ndarray) -> np.ndarray:
            self.fixed = self.space.named(values)
            return np.append(self._moments(values[: len(SEARCHED)]), priors.residuals(values)[0])

        def slopes(values: np.ndarray) -> np.ndarray:
            return self.at(values).slopes[:, self.space.free]

        found = gauss_newton(moments, slopes, priors.admit(first), self.space)
        self.steering = 0.0
        return self.at(found)

    def optimum(self, theta: np.ndarray) -> Optimum:
        """The moments at `theta` with all else concentrated out, and their slopes in everything."""
        point = self._last = self._at(theta)
        coefficients, moments = self._concentrate(point)
        utilities = self.utilities(point.inversion.outcome)
        covariances = map(Block.covariance, self.blocks, utilities, coefficients)
        return Optimum(
            np.concatenate([theta, *coefficients]),
            moments,
            np.hstack(self._both_slopes(point)),
            block_diag(*covariances, 1.0),
        )

    def _at(self, theta: np.ndarray) -> _Point:
        last = self._last
        move = np.inf if last is None else np.abs(straighten(theta) - straighten(last.theta)).max()
        if last is not None and move == 0 and last.step <= self.steering:
            return last
        step = min(max(STEP_SHARE * move, SHORTEST_STEP), self.steering)
        return self._solve(theta, POINT_SLACK * step, step)

    def _solve(self, theta: np.ndarray, rough: float, step: float) -> _Point:
        last, near = self._last, None
        if last is not None and self._secants is not None:
            start = last.inversion.state
            if self._tangent is not None:
                start = start + self._tangent @ (straighten(theta) - straighten(last.theta))
            near = replace(last.inversion, state=start, secants=self._secants)
        tolerance = max(self.settings.tolerance, rough)
        inversion = invert(self.market, self.demand(theta), tolerance, near)
        self._secants = inversion.secants
        projected = map(Block.project, self.blocks, self.utilities(inversion.outcome))
        return _Point(theta, inversion, list(projected), step)

    def _ownership(self, point: _Point) -> float:
        if not self.counts_owners:
            return 0.0
        predicted = point.inversion.outcome.adoption.owners[self.market.owners_month]
        excess = float(predicted / self.market.owners - 1) / self.settings.ownership_error
        return max(excess, 0.0) if self.settings.ownership == "ceiling" else excess

    def _concentrate(self, point: _Point) -> tuple[list[np.ndarray], np.ndarray]:
        pairs = zip(self.blocks, point.projected, strict=True)
        found = [block.concentrate(projected, self.fixed) for block, projected in pairs]
        moments = np.concatenate([*(m for _, m in found), [self._ownership(point)]])
        return [coefficients for coefficients, _ in found], moments

    def _moments(self, theta: np.ndarray) -> np.ndarray:
        try:
            self._last = self._at(theta)
        except NumericalError:
            return np.full(1 + sum(block.weights.shape[1] for block in self.blocks), np.nan)
        return self._concentrate(self._last)[1]

    def _both_slopes(self, point: _Point) -> tuple[np.ndarray, np.ndarray]:
        """In the searched parameters, by forward differences, and in the concentrated ones."""
        coefficients = self._concentrate(point)[0]
        own = block_diag(*map(Block.slopes, self.blocks, point.projected, coefficients))
        own = np.vstack([own, np.zeros(own.shape[1])])

        def raw(at: _Point) -> np.ndarray:
            parts = [y[0] - c[0] * y[1] for y, c in zip(at.projected, coefficients, strict=True)]
            return np.concatenate([*parts, [self._ownership(at)]])

        space, state = self.searched, point.inversion.state
        slopes, tangent = np.zeros((len(own), 4)), np.zeros((len(state), 4))
        for k in np.flatnonzero(space.free):
            place, step = straighten(point.theta), max(point.step, SHORTEST_STEP)
            step *= 1 if place[k] + step <= straighten(space.upper)[k] else -1
            theta = np.where(np.arange(4) == k, bend(place + step), point.theta)
            moved = self._solve(theta, STEP_SLACK * point.step, point.step)
            slopes[:, k] = (raw(moved) - raw(point)) / (theta - point.theta)[k]
            tangent[:, k] = (moved.inversion.state - state) / step
        self._tangent = tangent
        return slopes, own

    def _projected_slopes(self, theta: np.ndarray) -> np.ndarray:
        """The slopes of the concentrated moments, by variable projection."""
        point = self._last = self._at(theta)
        slopes, own = self._both_slopes(point)
        own = (own * self.space.scale[len(SEARCHED) :])[:, self.space.free[len(SEARCHED) :]]
        slopes = slopes[:, self.searched.free]
        return slopes - own @ np.linalg.lstsq(own, slopes, rcond=1e-10)[0]
