"""Subscription pricing and service time at a rental-by-mail firm."""

from pipeline.studies.rentals.settings import Settings
from pipeline.workflow.study import Study, standard_stages

STUDY = Study(
    name="rentals",
    package=__name__,
    title="Subscription pricing and service time",
    paper="Kumar and Sun (2019), Designing Pricing Strategy for Operational and Technological "
    "Transformation, Management Science",
    settings=Settings,
    stages=standard_stages(robustness=True),
    effort={
        "simulate": 3,
        "estimate": 25,
        "price": 8,
        "counterfactual": 13,
        "robustness": 22,
        "report": 6,
    },
)
