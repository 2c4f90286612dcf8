"""The categories and prerequisites that the settings name, checked."""

from collections.abc import Sequence
from graphlib import CycleError, TopologicalSorter

from pipeline.errors import SettingsError
from pipeline.studies.adoption.settings import Model
from pipeline.tables.names import fold, suggest


def chosen_categories(model: Model) -> tuple[str, ...]:
    """`model.categories` as the reader spells categories; empty if the data are to decide."""
    names = tuple(map(fold, model.categories))
    if len(names) == 1 or len(set(names)) < len(names):
        raise SettingsError("Setting model.categories: list two to four different categories.")
    return names


def applicable_rules(model: Model, names: Sequence[str]) -> tuple[tuple[str, str], ...]:
    """The prerequisites of the categories `names`, as (category, what it needs)."""
    rules = sorted({(fold(a), fold(b)) for a, b in model.prerequisites if fold(a) in names})
    graph: TopologicalSorter[str] = TopologicalSorter()
    for name, needed in rules:
        if needed not in names:
            raise SettingsError(
                f"Setting model.prerequisites: {name} needs '{needed}', which is not a category "
                f"of this study. {suggest(needed, names)} Or set model.prerequisites = []."
            )
        graph.add(name, needed)
    try:
        graph.prepare()
    except CycleError as error:
        circle = " needs ".join(reversed(error.args[1]))
        raise SettingsError(f"Setting model.prerequisites is circular: {circle}.") from None
    return tuple(rules)
