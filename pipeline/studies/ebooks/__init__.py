"""Li (2017): a device and its consumable, priced over time."""

from pipeline.studies.ebooks.settings import Settings
from pipeline.workflow.study import Study, standard_stages

STUDY = Study(
    name="ebooks",
    package=__name__,
    title="E-readers and e-books",
    paper="Li (2017), Intertemporal Price Discrimination with Complementary Products: E-Books and "
    "E-Readers",
    settings=Settings,
    stages=standard_stages(robustness=True, montecarlo=True),
    effort={
        "simulate": 5,
        "estimate": 5,
        "price": 11,
        "counterfactual": 3,
        "robustness": 20,
        "montecarlo": 35,
        "report": 7,
    },
    flagship=True,
)
