"""Rust's (1987) bus-engine model, built from the shared solver and likelihood code."""

import numpy as np
import pandas as pd

from pipeline.inference.likelihood import maximise
from pipeline.inference.optimise import Evaluation, from_scores
from pipeline.inference.parameters import Parameter, ParameterSpace
from pipeline.inference.results import Fit
from pipeline.numerics.dynamic import log_probability_slopes, solve_logit_program

STATES = 90


def bus_problem(buses: pd.DataFrame) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Utility features, transitions and choice counts, each indexed by (keep or replace, state)."""
    rows = buses[buses["period"] > 0]
    states = np.arange(STATES)
    keep = np.zeros((STATES, STATES))
    for step, share in rows["increment"].value_counts(normalize=True).items():
        keep[states, np.minimum(states + int(step), STATES - 1)] += share
    features = np.zeros((2, STATES, 2))
    features[1, :, 0], features[0, :, 1] = -1, -0.001 * states
    counts = np.zeros((2, STATES))
    np.add.at(counts, (rows["replace"], rows["state"]), 1)
    return features, np.stack([keep, np.tile(keep[0], (STATES, 1))]), counts


def fit_buses(buses: pd.DataFrame, discount: float) -> Fit:
    features, transition, counts = bus_problem(buses)
    last_value = None

    def objective(theta: np.ndarray) -> Evaluation:
        nonlocal last_value
        policy = solve_logit_program(features @ theta, transition, discount, last_value)
        last_value = policy.value
        scores = log_probability_slopes(policy, features, transition, discount)
        return from_scores(
            np.log(policy.probability).ravel(), scores.reshape(-1, 2), counts.ravel()
        )

    space = ParameterSpace((Parameter("replacement_cost", 10), Parameter("cost_slope", 100)))
    return maximise(objective, space, [np.ones(2)], int(counts.sum()))
