"""How model code asks for independent tasks to be run, without knowing of workers."""

from collections.abc import Callable, Iterable
from typing import Any

# From a function, its tasks and a label for the progress bar to the results in order. A stage
# passes `context.map`.
Mapper = Callable[..., list[Any]]


def in_turn(function: Callable[[Any], Any], tasks: Iterable[Any], label: str) -> list[Any]:
    return [function(task) for task in tasks]
