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
        "simulate": 5,
        "estimate": 23,
        "price": 11,
        "counterfactual": 13,
        "robustness": 30,
        "report": 7,
    },
)
