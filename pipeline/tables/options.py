"""The sections that every study has: `[input]`, how the files are written, and `[checks]`."""

import unicodedata
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field

_DELIMITER_NAMES = {
    "tab": "\t",
    "\\t": "\t",
    "comma": ",",
    "semicolon": ";",
    "pipe": "|",
    "space": " ",
}


def _known_encoding(name: str) -> str:
    name = name.strip().lower()
    try:
        if name != "auto":
            "a".encode(name)
    except (LookupError, ValueError):
        raise ValueError(f"'{name}' is no text encoding; try 'utf-8' or 'cp1252'") from None
    return name


def _one_character(name: str) -> str:
    name = _DELIMITER_NAMES.get(name.lower(), name.lower())
    if name != "auto" and (len(name) != 1 or not name.isascii() or name in '"\r\n\0'):
        raise ValueError("give 'auto', 'tab', 'space' or one character, such as ';'")
    return name


def _lower(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    return unicodedata.normalize("NFKC", value).strip().lower()


def _as_text(value: Any) -> Any:
    return str(value).lower() if isinstance(value, int | float) else value


def as_list(value: Any) -> Any:
    return [value] if isinstance(value, str | int | float) else value


Encoding = Annotated[str, AfterValidator(_known_encoding)]
Delimiter = Annotated[str, AfterValidator(_one_character)]
DecimalMark = Annotated[Literal["auto", ".", ","], BeforeValidator(_lower)]
DateOrder = Annotated[Literal["auto", "dmy", "mdy", "ymd"], BeforeValidator(_lower)]
DateOrigin = Annotated[
    Literal["auto", "excel", "excel1904", "stata", "sas"], BeforeValidator(_lower)
]
Rule = Annotated[Literal["repair", "keep", "error"], BeforeValidator(_lower)]
Text = Annotated[str, BeforeValidator(_as_text)]
Texts = Annotated[tuple[Text, ...], BeforeValidator(as_list)]


class TableForm(BaseModel):
    """What differs for one table; anything left out follows `[input]`."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    encoding: Encoding | None = None
    delimiter: Delimiter | None = None
    quotes: bool | None = None
    decimal: DecimalMark | None = None
    date_order: DateOrder | None = None
    date_origin: DateOrigin | None = None
    sheet: Text | None = None
    missing: Texts | None = None


class InputSettings(BaseModel):
    """How to find and read the raw tables. `data_specs/input.toml` explains each setting."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    encoding: Encoding = "auto"
    delimiter: Delimiter = "auto"
    quotes: bool = True
    decimal: DecimalMark = "auto"
    date_order: DateOrder = "auto"
    date_origin: DateOrigin = "auto"
    sheet: Text = "auto"
    missing: Texts = ()
    files: dict[str, Texts] = Field(default_factory=dict)
    columns: dict[str, dict[str, Texts]] = Field(default_factory=dict)
    values: dict[str, dict[str, dict[Text, Text]]] = Field(default_factory=dict)
    tables: dict[str, TableForm] = Field(default_factory=dict)

    def for_table(self, table: str) -> "InputSettings":
        """These settings with the overrides of `[input.tables.<table>]` in force."""
        form = self.tables.get(table, TableForm())
        return self.model_copy(update=form.model_dump(exclude_none=True))


class CheckSettings(BaseModel):
    """What to do about each finding of the data check. `data_specs/checks.toml` explains them."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    stray_dates: Rule = "repair"
    empty_periods: Rule = "repair"
    entry_and_exit: Rule = "repair"
    extreme_customers: Rule = "repair"
    overlapping_parts: Rule = "repair"
    zero_prices: Rule = "keep"
    refunds: Annotated[Literal["net", "drop", "error"], BeforeValidator(_lower)] = "error"
