"""The latent-class likelihood (Eqs. 13-16), with exact scores."""

import numpy as np
from scipy import sparse

from pipeline.inference.optimise import Evaluation, from_scores
from pipeline.numerics.logsum import log_sum
from pipeline.studies.adoption.demand.sample import Sample
from pipeline.studies.adoption.demand.specification import Specification
from pipeline.studies.adoption.model import Environment, StayValues, log_probabilities


class Likelihood:
    """The objective of one model on one sample. Collapse the sample first for speed."""

    def __init__(
        self,
        specification: Specification,
        environment: Environment,
        sample: Sample,
        solver: StayValues,
    ) -> None:
        self.specification, self.environment = specification, environment
        self.sample, self.solver = sample, solver
        rows, periods = sample.history.shape
        count = len(environment.levels)
        shape = (specification.groups, periods, count, count)
        group = sample.high[:, None] * specification.technology
        moves = np.ravel_multi_index(
            (group, np.arange(periods), sample.before, sample.history), shape
        )
        # The indicators d of Eq. 15: one row a household, one column a move of a group.
        self._made = sparse.csr_array(
            (np.ones(moves.size), moves.ravel(), np.arange(rows + 1) * periods),
            shape=(rows, int(np.prod(shape))),
        )
        self._covariates = np.column_stack([np.ones(rows), sample.demographics])
        self._group = np.eye(specification.groups)[group[:, 0]]
        terms = environment.price_term(environment.log_price)
        self._price_terms = terms[:, None, :] * environment.levels.owned

    def __call__(self, theta: np.ndarray) -> Evaluation:
        return from_scores(*self._by_row(theta), self.sample.count)

    def score_covariance(self, theta: np.ndarray) -> np.ndarray:
        """The variance of the summed score, in which a weight counts twice over."""
        counts = self.sample.count if self.sample.squares is None else self.sample.squares
        return from_scores(*self._by_row(theta), counts).information

    def _by_row(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        specification, rows = self.specification, len(self.sample.count)
        by_segment = self._histories(theta, slopes=True)
        log_prior = specification.log_prior(theta, self.sample.demographics).T
        joint = log_prior + by_segment[..., 0].T
        log_likelihood = log_sum(joint, axis=0)
        posterior = np.exp(joint - log_likelihood).T
        weighted = (posterior[:, :, None] * self._group[:, None])[..., None] * by_segment[
            :, :, None
        ]
        # Slot 0 holds the value, and meets the design's row of zeros for the flow of level 0.
        design = specification.design.reshape(-1, specification.design.shape[-1])
        surprise = (posterior - np.exp(log_prior.T))[:, :-1]
        membership = surprise[:, :, None] * self._covariates[:, None]
        scores = np.hstack([weighted.reshape(rows, -1) @ design, membership.reshape(rows, -1)])
        return log_likelihood, scores

    def log_joint(self, theta: np.ndarray) -> np.ndarray:
        """ln (pi * phi)[household, segment]: the posterior, up to each household's likelihood."""
        log_prior = self.specification.log_prior(theta, self.sample.demographics)
        return log_prior + self._histories(theta, slopes=False)[..., 0]

    def _histories(self, theta: np.ndarray, slopes: bool) -> np.ndarray:
        """ln phi[household, segment, slot] of Eq. 15, with the slots of `StayValues`."""
        levels, segments = self.environment.levels, self.specification.segments
        tastes = self.specification.tastes(theta)
        net = self.solver(tastes, slopes)
        log_probability = log_probabilities(self.environment, tastes, net[..., 0])
        if slopes:
            net[..., len(levels) :] -= self._price_terms
        table = net[:, :, None] - (np.exp(log_probability) @ net)[:, :, :, None]
        table[..., 0] = np.where(levels.reachable, log_probability, 0.0)
        width = table.shape[-1]
        by_move = table.reshape(segments, -1, width).transpose(1, 0, 2)
        return (self._made @ by_move.reshape(-1, segments * width)).reshape(-1, segments, width)
