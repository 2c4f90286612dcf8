"""Demand for tied goods sold through competing retail formats."""

from pipeline.studies.razors.settings import Settings
from pipeline.workflow.study import Study, standard_stages

STUDY = Study(
    name="razors",
    package=__name__,
    title="Razors, blades and retail formats",
    paper="Hartmann and Nair (2010), Retail Competition and the Dynamics of Demand for Tied "
    "Goods, Marketing Science 29(2)",
    settings=Settings,
    stages=standard_stages(robustness=True),
    effort={
        "simulate": 8,
        "estimate": 29,
        "price": 23,
        "counterfactual": 13,
        "robustness": 29,
        "report": 5,
    },
)
