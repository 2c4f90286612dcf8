"""The main fit's draws as a table, so that a fit to other households need not solve them again."""

import numpy as np
import pandas as pd
import pyarrow as pa

from pipeline.inference.importance import SimulatedLikelihood, Streamed
from pipeline.studies.razors.demand.rounds import Step, Unknown
from pipeline.studies.razors.demand.steps import Shopping
from pipeline.studies.razors.model import Market

# Each household's logs are kept less their largest. Half precision is then within 0.4% of any
# weight that counts.
STORED = np.dtype("<f2")


def pool_table(market: Market, tastes: Step, habits: np.ndarray) -> pd.DataFrame:
    """A row a draw. `log_weights` packs each household's log of likelihood times match."""
    pool = tastes.likelihood
    names = [name.removeprefix("mean.") for name in tastes.space.names[: pool.population.size]]
    table = pd.DataFrame(np.hstack([pool.draws, habits]), columns=[*names, *market.visit_names])
    packed = [np.log(column).astype(STORED).tobytes() for column in pool.joint.T]
    return table.assign(log_proposal=pool.log_proposal, log_weights=packed)


def pool_likelihood(
    table: pd.DataFrame, unknown: Unknown, shopping: Shopping
) -> SimulatedLikelihood:
    """The main fit's likelihood, up to a constant for each household.

    `log_weights` is taken out of `table`, to free its memory.
    """
    pa.default_memory_pool().release_unused()  # Arrow keeps what it took to read the table
    stored = np.frombuffer(b"".join(table.pop("log_weights")), STORED).reshape(len(table), -1).T
    match = shopping.log_match(table[list(shopping.market.visit_names)].to_numpy())

    def unmatched(rows: slice) -> np.ndarray:
        return stored[rows].astype(np.float32, order="C") - (0 if match is None else match[rows])

    logs = Streamed((len(stored), len(table)), unmatched)
    draws, log_proposal = table[list(unknown.guess)].to_numpy(), table["log_proposal"].to_numpy()
    return SimulatedLikelihood(unknown.population, draws, log_proposal, logs, match)
