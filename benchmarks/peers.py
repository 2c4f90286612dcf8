"""Our shared solvers beside other people's, on the same problems."""

from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import entr

from benchmarks.buses import STATES, bus_problem, fit_buses
from benchmarks.timing import best_time
from pipeline.numerics.dynamic import solve_logit_program

DISCOUNT = 0.99
SHOCK_NODES = 100


def replacement_model(states: int) -> tuple[np.ndarray, np.ndarray]:
    """Utility and transitions of keeping or replacing a machine that wears on a grid."""
    keep = np.zeros((states, states))
    for step, chance in enumerate((0.35, 0.6, 0.05)):
        keep[np.arange(states), np.minimum(np.arange(states) + step, states - 1)] += chance
    utility = np.stack([-np.linspace(0, 1, states), np.full(states, -10.0)])
    return utility, np.stack([keep, np.tile(keep[0], (states, 1))])


def solve_without_shocks(
    utility: np.ndarray, transition: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Our logit solver, with shocks too small to matter."""
    policy = solve_logit_program(utility * 1e9, transition, DISCOUNT)
    return policy.value / 1e9, policy.probability.argmax(axis=0)


def solve_with_quantecon(
    utility: np.ndarray, transition: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    from quantecon.markov import DiscreteDP

    found = DiscreteDP(utility.T, transition.swapaxes(0, 1), DISCOUNT).solve("policy_iteration")
    return found.v, found.sigma


def logit_with_quantecon(utility: np.ndarray, transition: np.ndarray) -> np.ndarray:
    """QuantEcon has no shocks, so their difference becomes a state with equally likely values."""
    from quantecon.markov import DiscreteDP

    edges = np.linspace(0, 1, SHOCK_NODES + 1)
    shocks = -np.diff(entr(edges) + entr(1 - edges)) * SHOCK_NODES  # each bin's logistic mean
    reward = utility.T[:, None] + np.outer(shocks, [-0.5, 0.5])
    rows = np.repeat(transition.swapaxes(0, 1)[:, None], SHOCK_NODES, axis=1).reshape(
        reward.size, -1
    )
    moves = sparse.kron(sparse.csr_matrix(rows), np.full((1, SHOCK_NODES), 1 / SHOCK_NODES), "csr")
    pairs = np.divmod(np.arange(reward.size), 2)
    found = DiscreteDP(reward.ravel(), moves, DISCOUNT, *pairs).solve(
        "modified_policy_iteration", epsilon=1e-4
    )
    return found.v.reshape(-1, SHOCK_NODES).mean(axis=1)


def compare(buses: Path | None) -> list[dict]:
    """Rows of `peer`, `problem`, both times, and the largest `difference` in the answers."""
    model = replacement_model(STATES)
    cases = [
        (
            "QuantEcon",
            "replacement, 90 states, no shocks: values",
            lambda: solve_without_shocks(*model)[0],
            lambda: solve_with_quantecon(*model)[0],
        ),
        (
            "QuantEcon",
            f"the same with logit shocks, on {SHOCK_NODES} nodes there: values",
            lambda: solve_logit_program(*model, DISCOUNT).value,
            lambda: logit_with_quantecon(*model),
        ),
    ]
    if buses is None or not find_spec("econirl"):
        print("EconIRL is left out: it needs the package and `--buses FILE`.")
    else:
        group = pd.read_csv(buses).query("group == 4")
        cases.append(
            (
                "EconIRL",
                "Rust's group 4, fit and errors: both parameters",
                lambda: fit_buses(group, 0.9999).estimate,
                lambda: _fit_with_econirl(group),
            )
        )
    rows = []
    for peer, problem, ours, theirs in cases:
        (ours_seconds, answer), (peer_seconds, other) = best_time(ours), best_time(theirs)
        difference = float(np.abs(answer - other).max())
        rows.append(
            {
                "peer": peer,
                "problem": problem,
                "ours_seconds": ours_seconds,
                "peer_seconds": peer_seconds,
                "difference": difference,
            }
        )
    return rows


def _fit_with_econirl(buses: pd.DataFrame) -> np.ndarray:
    from econirl.datasets import rust_bus_reward_spec
    from econirl.estimators import NFXP

    model = NFXP(
        STATES, discount=0.9999, utility=rust_bus_reward_spec(STATES), se_method="asymptotic"
    )
    model.fit(
        buses[buses["period"] > 0],
        state="state",
        action="replace",
        id="bus_id",
        transitions=bus_problem(buses)[1],
    )
    return np.array([model.params_["replacement_cost"], 1000 * model.params_["operating_cost"]])
