"""The consoles study's inversion of sales: Newton's method beside the BLP contraction."""

import tomllib

import numpy as np

from benchmarks.timing import best_time
from pipeline.numerics.lanes import LANES
from pipeline.studies.consoles import STUDY
from pipeline.studies.consoles.demand.equilibrium import Outcome
from pipeline.studies.consoles.demand.hardware import invert_shares, work_space
from pipeline.studies.consoles.demand.software import game_sales, match_sales
from pipeline.studies.consoles.paper import draw_market
from pipeline.workflow.settings import load_settings

PAPER_TOLERANCE = 1e-10


def compare() -> list[dict]:
    """Seconds to find every game's mean utility from its sales, given beliefs and owners."""
    settings = load_settings(STUDY.settings, STUDY.specs)
    paper = tomllib.loads((STUDY.specs / "parameters.toml").read_text(encoding="utf-8"))
    _, truth = draw_market(paper, 400, settings.model.model_dump(), np.random.default_rng(0))
    ours_seconds, ours = best_time(lambda: newton(truth))
    paper_seconds, theirs = best_time(lambda: contraction(truth), repeats=1)
    return [
        {
            "kernel": "consoles: games' mean utilities from their sales, 400 titles",
            "paper_method": "BLP contraction, with the same compiled shares",
            "ours_seconds": ours_seconds,
            "paper_seconds": paper_seconds,
            "ours_error": float(np.abs(ours - truth.library.zeta).max()),
            "paper_error": float(np.abs(theirs - truth.library.zeta).max()),
            "error_of": "largest gap to the mean utilities that generated the sales",
        }
    ]


def newton(truth: Outcome) -> np.ndarray:
    library, heads = truth.library, truth.adoption.heads
    market = truth.industry, truth.demand, library.catalogue
    found = match_sales(*market, _start(truth), library.waiting, heads, truth.game_units)
    if found is None:
        raise RuntimeError("Newton's method did not converge.")
    return found.zeta


def contraction(truth: Outcome) -> np.ndarray:
    """zeta <- zeta + ln(observed) - ln(predicted), until it moves by less than the tolerance."""
    zeta = _start(truth)
    for _ in range(50_000):
        step = np.log(truth.game_units / _sales(truth, zeta))
        zeta += step
        if np.abs(step).max() < PAPER_TOLERANCE:
            return zeta
    raise RuntimeError("The contraction did not converge.")


def against_pyblp(markets: int = 200) -> dict:
    """Both invert the shares of a logit with a random constant and price coefficient."""
    import pyblp

    pyblp.options.verbose = False
    rng, products, households, tolerance = np.random.default_rng(0), 3, 77, 1e-12
    price, sigma = rng.uniform(1, 3, (markets, products)), np.array([2.0, 0.5])
    nodes = rng.normal(size=(markets, households, 2))
    offset = sigma[0] * nodes[..., :1] + sigma[1] * nodes[..., 1:] * price[:, None]
    odds = np.exp(rng.normal(-3, 1, (markets, 1, products)) + offset)
    shares = (odds / (1 + odds.sum(axis=2, keepdims=True))).mean(axis=1)
    weights = np.full(households, 1 / households)

    def ours() -> np.ndarray:
        delta = np.log(shares / (1 - shares.sum(axis=1, keepdims=True)))
        heads = np.pad(weights, (0, -households % LANES))
        by_product, work = (
            np.zeros((markets, products, len(heads))),
            work_space(products, len(heads)),
        )
        by_product[..., :households] = offset.swapaxes(1, 2)
        for market in range(markets):
            invert_shares(
                delta[market], by_product[market], heads, shares[market], tolerance, *work
            )
        return delta.ravel()

    problem = pyblp.Problem(
        (pyblp.Formulation("1"), pyblp.Formulation("1 + prices")),
        {
            "market_ids": np.repeat(np.arange(markets), products),
            "shares": shares.ravel(),
            "prices": price.ravel(),
            "demand_instruments": rng.normal(size=(shares.size, 3)),
        },
        agent_data={
            "market_ids": np.repeat(np.arange(markets), households),
            "weights": np.tile(weights, markets),
            "nodes": nodes.reshape(-1, 2),
        },
    )
    iteration = pyblp.Iteration("squarem", {"atol": tolerance})
    solved = problem.solve(np.diag(sigma), method="1s", optimization=pyblp.Optimization("return"))
    # compute_delta inverts and does nothing else, from the results' delta: give it our start.
    solved.delta = np.log(shares / (1 - shares.sum(axis=1, keepdims=True))).reshape(-1, 1)
    ours_seconds, delta = best_time(ours)
    peer_seconds, peer = best_time(lambda: solved.compute_delta(iteration=iteration), repeats=3)
    return {
        "peer": f"pyblp {pyblp.__version__}",
        "problem": f"Share inversion in {markets} markets of 3 products and 77 household types",
        "ours_seconds": ours_seconds,
        "peer_seconds": peer_seconds,
        "difference": float(np.abs(delta - peer.ravel()).max()),
    }


def _start(truth: Outcome) -> np.ndarray:
    catalogue, installed = truth.library.catalogue, truth.adoption.units.cumsum(axis=0)
    share = truth.game_units / installed[catalogue.month, catalogue.row_console]
    return np.log(share) - 2 * truth.demand.taste_sd


def _sales(truth: Outcome, zeta: np.ndarray) -> np.ndarray:
    library, heads = truth.library, truth.adoption.heads
    return game_sales(truth.industry, truth.demand, library.catalogue, zeta, library.waiting, heads)
