"""Named parameters with their bounds, scales and fixed values."""

import difflib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from pipeline.errors import SettingsError


@dataclass(frozen=True)
class Parameter:
    """`scale` is a change large enough to matter. An error above it is weak identification."""

    name: str
    scale: float = 1.0
    lower: float = -np.inf
    upper: float = np.inf


@dataclass(frozen=True)
class ParameterSpace:
    """The parameters in vector order. `fixed` maps a name to its value and why it is fixed."""

    parameters: tuple[Parameter, ...]
    fixed: Mapping[str, tuple[float, str]] = field(default_factory=dict)

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(parameter.name for parameter in self.parameters)

    @cached_property
    def scale(self) -> np.ndarray:
        return np.array([parameter.scale for parameter in self.parameters], dtype=float)

    @cached_property
    def lower(self) -> np.ndarray:
        return np.array([parameter.lower for parameter in self.parameters], dtype=float)

    @cached_property
    def upper(self) -> np.ndarray:
        return np.array([parameter.upper for parameter in self.parameters], dtype=float)

    @cached_property
    def free(self) -> np.ndarray:
        return np.array([name not in self.fixed for name in self.names])

    def fixing(
        self, values: Mapping[str, float], reason: str = "fixed in the settings"
    ) -> "ParameterSpace":
        """This space with `values` held. They outrank whatever was fixed before."""
        check_names(values, self.names, "estimate.fixed")
        held = {name: (float(value), reason) for name, value in values.items()}
        return replace(self, fixed={**self.fixed, **held})

    def vector(self, values: Mapping[str, float]) -> np.ndarray:
        return np.array([values[name] for name in self.names], dtype=float)

    def named(self, vector: np.ndarray) -> dict[str, float]:
        return dict(zip(self.names, map(float, vector), strict=True))

    def admit(self, vector: np.ndarray) -> np.ndarray:
        """The nearest vector that respects the bounds and the fixed values."""
        admitted = np.clip(vector, self.lower, self.upper)
        for name, (value, _) in self.fixed.items():
            admitted[self.names.index(name)] = value
        return admitted


def check_names(given: Iterable[str], known: Iterable[str], setting: str) -> None:
    """Refuse a name in the table `setting` that is not a parameter, and offer the nearest."""
    names = list(known)
    for name in given:
        if name not in names:
            nearest = difflib.get_close_matches(name, names, n=1, cutoff=0)[0]
            raise SettingsError(
                f"Setting {setting}: there is no parameter '{name}'. Did you mean '{nearest}'?"
            )
