"""Adoption of related durables by forward-looking households."""

from pipeline.studies.adoption.settings import Settings
from pipeline.workflow.study import Study, standard_stages

STUDY = Study(
    name="adoption",
    package=__name__,
    title="Adoption of related technologies",
    paper="Sriram, Chintagunta and Agarwal (2010), Investigating Consumer Purchase Behavior in "
    "Related Technology Product Categories, Marketing Science 29(2)",
    settings=Settings,
    stages=standard_stages(robustness=True),
    effort={"estimate": 7, "price": 4, "counterfactual": 4, "robustness": 4, "report": 4},
)
