"""Settings: defaults from `data_specs`, overlaid by profile, presets, file and `--set`."""

import difflib
import re
import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Annotated, Any, TypeVar

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    ValidationInfo,
    field_validator,
)

from pipeline.errors import SettingsError
from pipeline.tables.names import fold
from pipeline.tables.options import CheckSettings, InputSettings

Tree = dict[str, Any]


def flatten(tree: Any, prefix: str = "") -> Any:
    """Nested tables as one table with dotted keys. Anything else is returned as it is."""
    if not isinstance(tree, Mapping):
        return tree
    flat = {}
    for key, value in tree.items():
        if isinstance(value, Mapping):
            flat.update(flatten(value, f"{prefix}{key}."))
        else:
            flat[f"{prefix}{key}"] = value
    return flat


# Values by parameter name. TOML splits an unquoted `book_price.base` at the dot; this joins it.
ParameterValues = Annotated[dict[str, float], BeforeValidator(flatten)]


class Section(BaseModel):
    """A table of the settings file. Its defaults live in `settings.toml`, not on its fields."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    @field_validator("*", mode="before")
    @classmethod
    def _booleans_are_not_numbers(cls, value: Any, info: ValidationInfo) -> Any:
        annotation = cls.model_fields[info.field_name or ""].annotation
        if isinstance(value, bool) and annotation in (int, float):
            raise ValueError("should be a number")
        return value


class MonteCarloSettings(Section):
    samples: int = Field(ge=2, le=100_000)


def _ordered(bounds: tuple[float, float]) -> tuple[float, float]:
    if bounds[0] > bounds[1]:
        raise ValueError("the lower bound comes first")
    return bounds


Bounds = Annotated[tuple[float, float], AfterValidator(_ordered)]


class PlanSettings(Section):
    """The `[plan]` section: how far prices may go, and how the plan's band is drawn."""

    reach: float = Field(ge=0, le=10)
    bounds: Annotated[dict[str, Bounds], BeforeValidator(flatten)]
    draws: int = Field(ge=2, le=10_000)
    currency: str = Field(max_length=12)

    @field_validator("bounds")
    @classmethod
    def _not_negative(cls, bounds: dict[str, Bounds]) -> dict[str, Bounds]:
        if any(lowest < 0 for lowest, _ in bounds.values()):
            raise ValueError("a price cannot be negative")
        return bounds


class PathPlanSettings(PlanSettings):
    """For a model in which an announced path differs from a lasting price."""

    steps: int = Field(ge=1, le=24)


class StudySettings(Section):
    """The sections that every study has. A study adds its own in a subclass."""

    input: InputSettings = InputSettings()
    checks: CheckSettings = CheckSettings()


S = TypeVar("S", bound=StudySettings)


def load_settings(
    model: type[S], specs: Path, profile: str = "paper", *overrides: Mapping[str, Any]
) -> S:
    """The validated settings of the study whose data files are in `specs`."""
    chosen: Tree = {}
    for override in overrides:
        chosen = merge(chosen, override)
    tree = _read(specs / "settings.toml")
    if profile != "paper":
        tree = merge(tree, _read(specs / f"{profile}.toml"))
    for preset in _presets(specs, chosen.pop("preset", [])):
        tree = merge(tree, _read(preset))
    known = [
        *flatten(tree),
        *tree,
        "preset",
        *(f"input.{key}" for key in InputSettings.model_fields),
        *(f"checks.{key}" for key in CheckSettings.model_fields),
    ]
    try:
        return model.model_validate(merge(tree, chosen))
    except ValidationError as error:
        problems = [_describe(problem, known) for problem in error.errors()]
        raise SettingsError("\n".join(problems)) from None


def merge(base: Mapping[str, Any], override: Mapping[str, Any]) -> Tree:
    """`base` with `override` laid over it. Tables merge key by key; lists are replaced."""
    merged = dict(base)
    for key, value in override.items():
        both_tables = isinstance(value, Mapping) and isinstance(merged.get(key), Mapping)
        merged[key] = merge(merged[key], value) if both_tables else value
    return merged


def parse_assignments(assignments: Iterable[str]) -> Tree:
    """`key=value` pairs as a tree. A value that is not valid TOML is taken as text."""
    tree: Tree = {}
    for assignment in assignments:
        key, equals, text = assignment.partition("=")
        if not equals or not key.strip(". "):
            raise SettingsError(
                f"--set {assignment}: write it as key=value, such as estimate.starts=4."
            )
        try:
            value = tomllib.loads(f"value = {text}")["value"]
        except tomllib.TOMLDecodeError:
            value = text.strip()
        tree = merge(tree, nest({key: value}))
    return tree


def nest(settings: Mapping[str, Any]) -> Tree:
    """Dotted keys as nested tables. Quotes keep a part whole, as in `values."amazon.com"`."""
    tree: Tree = {}
    for key, value in settings.items():
        for quoted, bare in reversed(re.findall(r'\s*"([^"]*)"|([^.]+)', key)):
            value = {quoted or bare.strip(): value}
        tree = merge(tree, value)
    return tree


def _read(path: Path) -> Tree:
    return tomllib.loads(path.read_text(encoding="utf-8"))


def _presets(specs: Path, names: Any) -> list[Path]:
    available = {path.stem: path for path in sorted(specs.glob("presets/*.toml"))}
    wanted = [fold(str(name)) for name in (names if isinstance(names, list) else [names])]
    for name in wanted:
        if name not in available:
            choices = ", ".join(available) or "none"
            raise SettingsError(f"Setting preset: there is no '{name}'. Presets: {choices}.")
    return [available[name] for name in wanted]


def _describe(problem: Mapping[str, Any], known: list[str]) -> str:
    key = ".".join(str(part) for part in problem["loc"])
    if problem["type"] == "extra_forbidden":
        if isinstance(problem["input"], Mapping):
            key = next(iter(flatten(problem["input"], f"{key}.")), key)
        same_leaf = [name for name in known if name.endswith("." + key.rpartition(".")[2])]
        nearest = difflib.get_close_matches(key.lower(), same_leaf or known, n=1, cutoff=0)
        return f"Unknown setting '{key}'. Did you mean '{nearest[0]}'?"
    message = problem["msg"].removeprefix("Value error, ").replace("Input should", "should")
    if problem["type"] == "missing" or isinstance(problem["input"], Mapping):
        return f"Setting {key}: {message}." if key else f"Settings: {message}."
    return f"Setting {key} = {problem['input']!r}: {message}."
