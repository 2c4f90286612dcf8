"""Consoles, their games, and exclusivity."""

from pipeline.studies.consoles.settings import Settings
from pipeline.workflow.study import Study, standard_stages

STUDY = Study(
    name="consoles",
    package=__name__,
    title="Platforms, software and exclusivity",
    paper="Lee (2013), Vertical Integration and Exclusivity in Platform and Two-Sided Markets, "
    "American Economic Review 103(7), online appendix",
    settings=Settings,
    stages=standard_stages(robustness=True),
    effort={
        "simulate": 5,
        "estimate": 22,
        "price": 8,
        "counterfactual": 13,
        "robustness": 27,
        "report": 5,
    },
)
