"""A price plan for a durable and its consumable, from a shop's own sales log."""

from pipeline.studies.shop.settings import Settings
from pipeline.workflow.study import Stage, Study

STUDY = Study(
    name="shop",
    package=__name__,
    title="Price advice from a sales log",
    paper="Owners who refill and leave, and buyers who look ahead",
    replicates=False,
    subject=("products.durable", "products.consumable"),
    settings=Settings,
    stages=(
        Stage("simulate", simulated_only=True),
        Stage("ingest", ("simulate",)),
        Stage("states", ("ingest",)),
        Stage("estimate", ("states",)),
        Stage("price", ("simulate", "states", "estimate")),
        Stage("counterfactual", ("ingest", "states", "estimate", "price")),
        Stage("montecarlo", simulated_only=True, on_request=True),
        Stage("report", ("ingest", "states", "estimate", "price", "counterfactual")),
    ),
)
