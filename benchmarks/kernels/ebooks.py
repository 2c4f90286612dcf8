"""The ebooks likelihood's book integrals and gradient, beside the paper's way to each."""

import tomllib

import numpy as np
from scipy.integrate import quad
from scipy.stats import norm

from benchmarks.timing import best_time
from pipeline.numerics.derivatives import jacobian
from pipeline.studies.ebooks import STUDY
from pipeline.studies.ebooks.demand import books
from pipeline.studies.ebooks.demand.criterion import build_criterion
from pipeline.studies.ebooks.demand.sampling import draw_sample
from pipeline.studies.ebooks.demand.solution import Demand
from pipeline.studies.ebooks.paper import paper_market, paper_model
from pipeline.workflow.settings import load_settings

DRAWS = 10_000


def compare() -> list[dict]:
    settings = load_settings(STUDY.settings, STUDY.specs)
    spec = tomllib.loads((STUDY.specs / "parameters.toml").read_text())
    model, values = paper_model(spec["table_4"], paper_market(spec), settings.model)
    demand = Demand(model, model.vector(values))
    panel = draw_sample(
        demand, settings.simulate.household_years, 3, 3000, 0.02, np.random.default_rng(0)
    ).panel
    return [
        _integrals(demand),
        _gradient(build_criterion(model, panel, settings.estimate), demand.parameters),
    ]


def _integrals(demand: Demand) -> dict:
    prints, ebooks, sd = demand.print_mean.ravel(), demand.ebook_mean.ravel(), demand.taste_sd
    shocks = np.random.default_rng(0).normal(0, sd, (2, DRAWS))

    def simulated() -> np.ndarray:
        best = np.maximum(prints[:, None] + shocks[0], ebooks[:, None] + shocks[1])
        return (best**2 * (best >= 1)).mean(axis=1)

    def adaptive(one: float, other: float) -> float:
        return quad(
            lambda x: x * x * norm.pdf(x, one, sd) * norm.cdf(x, other, sd), 1, 60, epsabs=1e-11
        )[0]

    reference = np.array(
        [adaptive(p, e) + adaptive(e, p) for p, e in zip(prints[::9], ebooks[::9], strict=True)]
    )
    ours_seconds, ours = best_time(
        lambda: books.expectations(prints, ebooks, sd)[:, books.OWNER_SQUARE, 0]
    )
    paper_seconds, theirs = best_time(simulated)
    return {
        "kernel": "ebooks: owners' book surplus in 270 cells",
        "paper_method": f"{DRAWS:,} simulated draws a cell",
        "ours_seconds": ours_seconds,
        "paper_seconds": paper_seconds,
        "ours_error": float(np.abs(ours[::9] / reference - 1).max()),
        "paper_error": float(np.abs(theirs[::9] / reference - 1).max()),
        "error_of": "the worst relative surplus, against adaptive quadrature",
    }


def _gradient(criterion, point: np.ndarray) -> dict:
    def value(at: np.ndarray) -> float:
        return criterion(at).value

    free, step = criterion.space.free, 1e-7 * criterion.space.scale
    unit = np.sqrt(np.diag(criterion(point).information))

    def forward() -> np.ndarray:
        base = value(point)
        return np.array([(value(point + move) - base) / move.sum() for move in np.diag(step)[free]])

    coarse, fine = (jacobian(value, point, size * step)[free] for size in (200, 100))
    reference = (4 * fine - coarse) / 3
    ours_seconds, ours = best_time(lambda: criterion(point).gradient[free])
    paper_seconds, theirs = best_time(forward, 2)
    return {
        "kernel": "ebooks: gradient of the likelihood",
        "paper_method": "forward differences in 42 parameters (of our likelihood, scores included)",
        "ours_seconds": ours_seconds,
        "paper_seconds": paper_seconds,
        "ours_error": float((np.abs(ours - reference) / unit[free]).max()),
        "paper_error": float((np.abs(theirs - reference) / unit[free]).max()),
        "error_of": "the worst slope in its standard deviations, against Richardson differences",
    }
