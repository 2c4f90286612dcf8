"""The paper's stand-in for solving eq. 6: Imai, Jain and Ching's pseudo-values (eq. C.5, C.6).

Each candidate takes one Bellman step from a kernel average of the values stored for earlier ones.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, fields
from functools import partial

import numpy as np

from pipeline.inference.results import Fit
from pipeline.numerics.size import check_size
from pipeline.studies.rentals.demand.bayes import first_proposal
from pipeline.studies.rentals.demand.estimator import within_box
from pipeline.studies.rentals.demand.likelihood import Values
from pipeline.studies.rentals.demand.marginal import Marginal
from pipeline.studies.rentals.demand.plans import bellman_step, solve_plans
from pipeline.studies.rentals.model import PlanTerms
from pipeline.studies.rentals.settings import Sampler

MAX_ENTRIES = 150_000_000
Programme = Callable[[np.ndarray], tuple[np.ndarray, PlanTerms]]


@dataclass(frozen=True)
class History:
    """Past candidates, one a row, and the pseudo-value function stored for each."""

    candidates: np.ndarray
    values: np.ndarray

    def average(self, candidate: np.ndarray) -> np.ndarray:
        """Gaussian weights with Silverman's bandwidth."""
        width = self.candidates.std(axis=0) * len(self.candidates) ** -0.2
        distance = (((self.candidates - candidate) / np.maximum(width, 1e-9)) ** 2).sum(axis=1)
        weights = np.exp(-0.5 * (distance - distance.min()))
        return np.tensordot(weights / weights.sum(), self.values, 1)


def learn(
    programme: Programme, start: np.ndarray, candidates: Iterable[np.ndarray], length: int
) -> History:
    """The last `length` pseudo-values. The history opens with the exact solution at `start`."""
    opening = solve_plans(*programme(start)).value
    remedy = "Lower sampler.ijc_history or estimate.nodes."
    check_size("The size of the IJC history", length * opening.size, MAX_ENTRIES, remedy)
    past, values = np.empty((length, len(start))), np.empty((length, *opening.shape))
    past[0], values[0], stored = start, opening, 1
    for candidate in candidates:
        guess = History(past[:stored], values[:stored]).average(candidate)
        past[stored % length] = candidate
        values[stored % length] = bellman_step(*programme(candidate), guess).value
        stored += 1
    return History(past[:stored], values[:stored])


@dataclass(frozen=True)
class PseudoMarginal(Marginal):
    """The marginal likelihood with pseudo-values at the nodes in place of solutions."""

    history: History | None = None

    def _log_chances(self, values: Values) -> np.ndarray:
        assert self.history is not None
        guess = self.history.average(
            np.array([values[name] for name in self.problem.variant.common])
        )
        step = partial(bellman_step, value=guess)
        return self.problem.log_chances(self.cycle_values(values), values, step)


def approximate(exact: Marginal, fit: Fit, settings: Sampler, seed: int) -> PseudoMarginal:
    """Learn a history from the sampler's proposal and freeze it, so the chain has one target."""
    space, names, rng = within_box(exact), exact.problem.variant.common, np.random.default_rng(seed)
    proposal, columns = first_proposal(fit, space), [space.names.index(name) for name in names]
    thetas = np.tile(fit.estimate, (settings.ijc_iterations, 1))
    thetas[:, space.free] = [proposal.draw(rng) for _ in thetas]

    def programme(candidate: np.ndarray) -> tuple[np.ndarray, PlanTerms]:
        values = dict(zip(names, candidate, strict=True))
        worth = exact.cycle_values(values)
        terms = exact.problem.environment.terms(values["price"], values["switching"])
        return worth.reshape(-1, *worth.shape[2:]), terms

    candidates = (space.admit(theta)[columns] for theta in thetas)
    history = learn(programme, fit.estimate[columns], candidates, settings.ijc_history)
    tables = {field.name: getattr(exact, field.name) for field in fields(exact)}
    return PseudoMarginal(**tables, history=history)
