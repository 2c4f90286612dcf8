"""What each raw table must hold, as declared in a study's `tables.toml`."""

import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pipeline.errors import SettingsError
from pipeline.tables.limits import MAX_ROWS
from pipeline.tables.names import suggest

TYPES = ("id", "text", "category", "integer", "number", "boolean", "date", "period")


@dataclass(frozen=True)
class ColumnSpec:
    """One column. `optional`: it may be absent. `nullable`: its cells may be empty.

    `minimum` and `maximum` are inclusive bounds; `above` and `below` are exclusive. In a `signed`
    column they bound the size of a value, and a minus marks a refund. An `extra` is an optional
    column that few files have: its absence is not remarked, nor a similar header refused.

    A `lenient` column is passed over, with a warning, if a cell cannot be read. A `loose` number
    may be a percentage, and a `loose` date a week, month or quarter, which gives its first day.
    `coded` text is returned as a pandas categorical.
    """

    name: str
    type: str
    description: str = ""
    unit: str = ""
    optional: bool = False
    nullable: bool = False
    default: str | int | float | bool | None = None
    values: tuple[str, ...] = ()
    minimum: float | None = None
    maximum: float | None = None
    above: float | None = None
    below: float | None = None
    references: str | None = None
    signed: bool = False
    extra: bool = False
    lenient: bool = False
    loose: bool = False
    coded: bool = False

    @property
    def may_be_missing(self) -> bool:
        """Whether a valid table can have no value here."""
        return self.nullable or (self.optional and self.default is None)

    @property
    def bounds(self) -> dict[str, float]:
        """Each bound that is set, under the words that state it."""
        stated = {
            "at least": self.minimum,
            "above": self.above,
            "at most": self.maximum,
            "below": self.below,
        }
        return {words: bound for words, bound in stated.items() if bound is not None}


@dataclass(frozen=True)
class Reference:
    """Every combination of `columns` must occur in the columns `to` of `table`."""

    columns: tuple[str, ...]
    table: str
    to: tuple[str, ...]


@dataclass(frozen=True)
class TableSpec:
    """One table. `references` holds the composite ones; `links` adds those of single columns."""

    name: str
    columns: tuple[ColumnSpec, ...]
    description: str = ""
    optional: bool = False
    may_be_empty: bool = False
    key: tuple[str, ...] = ()
    references: tuple[Reference, ...] = ()
    max_rows: int = MAX_ROWS

    @property
    def names(self) -> list[str]:
        return [column.name for column in self.columns]

    @property
    def links(self) -> tuple[Reference, ...]:
        targets = {c.name: c.references.partition(".") for c in self.columns if c.references}
        single = [Reference((name,), table, (to,)) for name, (table, _, to) in targets.items()]
        return (*single, *self.references)

    def column(self, name: str) -> ColumnSpec:
        return self.columns[self.names.index(name)]


def load_specs(path: Path) -> dict[str, TableSpec]:
    """Read a `tables.toml`: a `[<table>]` for each table, with `[<table>.columns.<column>]`."""
    try:
        declared = tomllib.loads(path.read_text(encoding="utf-8"))
        specs = {name: _table(name, fields) for name, fields in declared.items()}
        for spec in specs.values():
            _check(spec, specs)
    except (KeyError, TypeError, ValueError) as error:
        raise SettingsError(f"{path} is not a valid table specification: {error}") from None
    return specs


def data_dictionary(specs: Mapping[str, TableSpec]) -> str:
    """The tables and their columns as Markdown, each table under a third-level heading."""
    lines = []
    for spec in specs.values():
        facts = [spec.description]
        facts += ["The table is optional."] * spec.optional
        facts += ["It may have no rows."] * spec.may_be_empty
        facts += [f"One row for each {_listed(spec.key)}."] if spec.key else []
        facts += [f"Each {_listed(r.columns)} must be in `{r.table}`." for r in spec.references]
        lines += [f"### `{spec.name}`", "", " ".join(facts).strip(), ""]
        lines += ["| Column | Type | Meaning | Rules |", "|---|---|---|---|"]
        for column in spec.columns:
            meaning = column.description + (f" ({column.unit})" if column.unit else "")
            cells = [f"`{column.name}`", column.type, meaning, "; ".join(_rules(column))]
            lines.append("| " + " | ".join(cell.replace("|", "\\|") for cell in cells) + " |")
        lines.append("")
    return "\n".join(lines)


def _table(name: str, fields: dict[str, Any]) -> TableSpec:
    columns = tuple(
        ColumnSpec(column, **{**entry, "values": tuple(entry.get("values", ()))})
        for column, entry in fields["columns"].items()
    )
    references = tuple(
        Reference(tuple(r["columns"]), r["table"], tuple(r.get("to", r["columns"])))
        for r in fields.get("references", ())
    )
    parsed = {"columns": columns, "references": references, "key": tuple(fields.get("key", ()))}
    return TableSpec(name, **{**fields, **parsed})


def _check(spec: TableSpec, specs: Mapping[str, TableSpec]) -> None:
    def known(name: str, choices: list[str]) -> None:
        if name not in choices:
            raise ValueError(f"{spec.name} names '{name}'. {suggest(name, choices)}")

    for column in spec.columns:
        known(column.type, list(TYPES))
        if column.default is not None and not column.optional:
            raise ValueError(f"{spec.name}.{column.name} has a default but is not optional.")
        if column.bounds and column.type not in ("integer", "number"):
            raise ValueError(f"{spec.name}.{column.name} has bounds but is not numeric.")
        if column.values and column.type != "category":
            raise ValueError(f"{spec.name}.{column.name} lists values but is not a category.")
    for name in spec.key:
        known(name, spec.names)
    for link in spec.links:
        known(link.table, list(specs))
        for ours, theirs in zip(link.columns, link.to, strict=True):
            known(ours, spec.names)
            known(theirs, specs[link.table].names)
            if spec.column(ours).type != specs[link.table].column(theirs).type:
                raise ValueError(f"{spec.name}.{ours} and {link.table}.{theirs} differ in type.")


def _rules(column: ColumnSpec) -> list[str]:
    rules = [f"{words} {bound:,}" for words, bound in column.bounds.items()]
    if column.signed:
        rules.append("negative for a refund")
    if column.values:
        rules.append(_listed(column.values, "or"))
    if column.references:
        rules.append(f"must be in `{column.references}`")
    if column.nullable:
        rules.append("may be empty")
    if column.optional:
        fallback = "" if column.default is None else f", `{column.default}` if absent"
        rules.append(f"optional column{fallback}")
    return rules


def _listed(names: tuple[str, ...], joiner: str = "and") -> str:
    *most, last = (f"`{name}`" for name in names)
    return f"{', '.join(most)} {joiner} {last}" if most else last
