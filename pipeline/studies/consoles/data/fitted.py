"""The model that the stages after `estimate` work with, at either set of parameters."""

from pipeline.errors import NumericalError
from pipeline.studies.consoles.model import Market, Rules
from pipeline.studies.consoles.paper import published
from pipeline.studies.consoles.settings import Settings
from pipeline.studies.consoles.supply.baseline import Fitted, fit_at
from pipeline.studies.consoles.supply.experiments import parameter_draws
from pipeline.workflow.context import Context
from pipeline.workflow.fits import read_covariance, read_estimates, read_intervals
from pipeline.workflow.run import Params


def full_model(context: Context[Settings], market: Market, params: Params) -> Fitted:
    if params == "published":
        values = published(context.spec("parameters.toml"))
    else:
        values = read_estimates(context)
    if values["hardware.price"] >= 0:
        raise NumericalError(
            f"The estimate of hardware.price is {values['hardware.price']:.3g}, so demand does not "
            "fall with price, and neither prices nor welfare can be computed. Fix it at a "
            "negative value under [estimate.fixed]."
        )
    return fit_at(market, values, Rules(), context.settings.model.model_dump())


def read_draws(context: Context[Settings], params: Params, count: int) -> list[dict[str, float]]:
    """None at the published parameters: the paper prints no covariances to draw from."""
    if params == "published":
        return []
    spread = read_covariance(context), read_intervals(context)
    return parameter_draws(read_estimates(context), *spread, count, context.rng("draws"))
