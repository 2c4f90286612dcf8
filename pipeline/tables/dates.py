"""Dates and periods as people write them. A time of day is accepted and not used."""

import re
import unicodedata
from datetime import date, timedelta

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pipeline.tables.cells import TEXT, Fault, Parsed, distinct, rejected
from pipeline.tables.options import InputSettings

FIRST_YEAR, LAST_YEAR = 1800, 2200
ORIGINS = {
    "excel": date(1899, 12, 30),
    "excel1904": date(1904, 1, 1),
    "stata": date(1960, 1, 1),
    "sas": date(1960, 1, 1),
}
# An unexplained day count is given the origin that puts the whole column in these years.
_LIKELY_YEARS = range(1970, 2041)
_MOST_SPELLINGS = 500_000
_TIME = (
    r"(?i)(?:T|[\s\x{a0}]+(?:at )?|,\s*|:)\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)?"
    r"(?:[\s\x{202f}]*[ap]\.?m\.?)?"
    r"\s*(?:Z|UTC|GMT|[ECMP][SD]T|CES?T)?\s*(?:[+-]\d\d(?::?\d\d)?)?$"
)
_MONTH_NAMES = (
    "january januar janner janvier janv enero ene gennaio gen januari janeiro",
    "february februar fevrier fevr febrero febbraio februari fevereiro",
    "march marz mrz mars marzo maart mrt marco",
    "april avril abril aprile",
    "may mai mayo maggio mei maio",
    "june juni juin junio giugno junho",
    "july juli juillet juil julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)
_FILLERS = re.compile(
    r"(?<=\d)(?:st|nd|rd|th|er)\b|\b(?:of|de)\b|^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*"
)
_DAY_COUNT = re.compile(r"-?\d{1,5}")
_CONVERTED = re.compile(r"\d{4}-\d\d-\d\d|\d{5}")
_FEWEST_TO_TELL = 8
_NUMERIC = re.compile(r"(\d\d?)[/.-](\d\d?)[/.-](\d{4})")
_WEEK = re.compile(r"(\d{4})[-_/ ]*w(?:eek|k)? ?(\d\d?)")
_QUARTERS = (
    re.compile(r"(?P<year>\d{4})[-_/:. ]*q(?:tr|uarter)? ?(?P<part>[1-4])"),
    re.compile(r"q(?:tr|uarter)? ?(?P<part>[1-4])[-_/,. ]*(?P<year>\d{4})"),
    re.compile(r"(?P<part>[1-4])q[-/ ]*(?P<year>\d{4}|\d\d)"),
)
_MONTHS = (
    re.compile(r"(?P<year>\d{4})(?:[-_/]|[-_ ]?m|[ .]?(?=\d\d))(?P<part>\d\d?)"),
    re.compile(r"(?P<part>\d\d?)[-/.](?P<year>\d{4})"),
    re.compile(r"(?P<part>[a-z]{3,})[-/,.' ]*(?P<year>\d{4}|\d\d)"),
    re.compile(r"(?P<year>\d{4})[-/. ]*(?P<part>[a-z]{3,})"),
)


def parse_dates(text: pa.Array, options: InputSettings, table: str) -> Parsed:
    """Days. Of the possible orders or origins, the one that reads most of the column is used.

    If two read it equally well and disagree, the values on which they disagree are refused.
    """
    remedy = (
        "Write dates like 2011-06-20, or all in one order (input.date_order); for day counts, "
        "set input.date_origin."
    )
    whole_days = pc.replace_substring_regex(text, r"^(\d{1,5})[.,]\d+$", r"\1")
    codes, spellings = distinct(pc.replace_substring_regex(whole_days, _TIME, ""))
    if len(spellings) > _MOST_SPELLINGS:
        unread = pa.nulls(len(text), pa.date32())
        return unread, [Fault(rejected(text, unread), "too varied to be dates", remedy)]
    values = [_simplify(value or "") for value in spellings.to_pylist()]
    days: list[date | None] = [None] * len(values)
    faults, refused = [], np.zeros(len(values), bool)
    counted = np.array([bool(_DAY_COUNT.fullmatch(value)) for value in values], bool)
    for members, read, setting, choice in (
        (np.flatnonzero(~counted), _by_order, "date_order", options.date_order),
        (np.flatnonzero(counted), _by_origin, "date_origin", options.date_origin),
    ):
        readings = read([values[i] for i in members], choice)
        scores = {name: sum(map(bool, reading)) for name, reading in readings.items()}
        tied = [name for name in readings if scores[name] == max(scores.values())]
        unsure = np.zeros(len(values), bool)
        for i, *meanings in zip(members, *(readings[name] for name in tied), strict=True):
            unsure[i] = len(set(meanings) - {None}) > 1
            days[i] = None if unsure[i] else meanings[0]
        offered = " or ".join(f'"{name}"' for name in tied)
        choose = f"Set input.{setting} (or input.tables.{table}.{setting}) to {offered}."
        faults.append(Fault(unsure[codes], "the dates can be read in more than one way", choose))
        refused |= unsure
    if swapped := _swapped_by_a_spreadsheet(values, days):
        days = [swapped.get(i, day) for i, day in enumerate(days)]
        finding = (
            "a spreadsheet converted only the dates up to the 12th, and swapped their day and month"
        )
        mend = "They are swapped back. A fresh export, not opened in a spreadsheet, is safer."
        faults.append(Fault(np.isin(codes, list(swapped)), finding, mend, mended=True))
    parsed = pa.array(days, pa.date32()).take(codes)
    return parsed, [*faults, Fault(rejected(text, parsed) & ~refused[codes], "not a date", remedy)]


def parse_periods(text: pa.Array, options: InputSettings, table: str) -> Parsed:
    """Labels such as 2011, 2011Q3 and 2011-06. A date stays a date (2011-06-01) for the present,
    because it takes all the tables to tell which kind of period it stands for."""
    labels = pa.array([_period(_simplify(value or "")) for value in text.to_pylist()], TEXT)
    undated = pc.if_else(labels.is_null(), text, pa.scalar(None, TEXT))
    days, faults = parse_dates(undated, options, table)
    unread = faults.pop().where
    remedy = "Write a year (2011), a quarter (2011Q3) or a month (2011-06)."
    return pc.coalesce(labels, days.cast(TEXT)), [*faults, Fault(unread, "not a period", remedy)]


def first_days(text: pa.Array) -> pa.Array:
    """A column of labels such as 2011-06, 2011Q3 or 2011-W07 as their first days.

    Dates such as 01/06/2011 that could all be the first of a month are such labels too.
    """
    firsts = any(
        pc.all(pc.match_substring_regex(text, rf"^{form}[/.-]\d{{4}}$")).as_py()
        for form in (r"0?1[/.-](0?\d|1[0-2])", r"(0?\d|1[0-2])[/.-]0?1")
    )
    days: list[str | None] = []
    for value in (value.as_py() for value in text):
        simple = _simplify(value or "")
        week = _WEEK.fullmatch(simple)
        label = _period(simple) or ""
        if week and 1 <= int(week[2]) <= 53 and _year(week[1]):
            monday = date.fromisocalendar(int(week[1]), 1, 1) + timedelta(weeks=int(week[2]) - 1)
            days.append(monday.isoformat())
        elif firsts and (parts := _NUMERIC.fullmatch(simple)):
            days.append(f"{parts[3]}-{max(int(parts[1]), int(parts[2])):02d}-01")
        elif "Q" in label:
            days.append(f"{label[:4]}-{3 * int(label[-1]) - 2:02d}-01")
        elif "-" in label:
            days.append(f"{label}-01")
        elif value:
            return text
        else:
            days.append(None)
    return pa.array(days, TEXT)


def _swapped_by_a_spreadsheet(values: list[str], days: list[date | None]) -> dict[int, date]:
    """The true days, by position, of dates that a spreadsheet read in the other order.

    It converts 03/07/2023 and leaves 13/07/2023 as text. So the sign is a column whose converted
    dates all fall up to the 12th, and whose other dates all fall after it.
    """
    read = {i: day for i, day in enumerate(days) if day}
    converted = {i: day for i, day in read.items() if _CONVERTED.fullmatch(values[i])}
    typed = [day for i, day in read.items() if i not in converted]
    if (
        min(len(converted), len(typed)) < _FEWEST_TO_TELL
        or max(day.day for day in converted.values()) > 12
        or min(day.day for day in typed) <= 12
    ):
        return {}
    swapped = {i: date(day.year, day.day, day.month) for i, day in converted.items()}
    first, last = min(typed) - timedelta(31), max(typed) + timedelta(31)
    before, after = (sum(first <= d <= last for d in one.values()) for one in (converted, swapped))
    return swapped if after >= before else {}


def _simplify(value: str) -> str:
    letters = unicodedata.normalize("NFKD", value.lower())
    bare = "".join(c for c in letters if not unicodedata.combining(c))
    return re.sub(r"[\u2010-\u2015\u2212\u5e74\u6708]", "-", bare).rstrip("-\u65e5").strip()


def _month(word: str) -> int | None:
    if word.isdecimal():
        return int(word)
    months = [
        number
        for number, names in enumerate(_MONTH_NAMES, 1)
        if len(word) >= 3 and any(name.startswith(word) for name in names.split())
    ]
    return months[0] if len(months) == 1 else None


def _year(digits: str) -> int | None:
    """Two digits stand for 1969 to 2068, as in POSIX."""
    if len(digits) not in (2, 4) or not digits.isdecimal():
        return None
    year = int(digits) if len(digits) == 4 else 1969 + (int(digits) - 69) % 100
    return year if FIRST_YEAR <= year <= LAST_YEAR else None


def _day(year: str, month: str, day: str) -> date | None:
    try:
        return date(_year(year) or 0, _month(month) or 0, int(day)) if len(day) <= 2 else None
    except (ValueError, OverflowError):
        return None


def _by_order(values: list[str], choice: str) -> dict[str, list[date | None]]:
    orders = ("dmy", "mdy", "ymd") if choice == "auto" else (choice,)
    return {order: [_ordered(v, order, choice != "auto") for v in values] for order in orders}


def _ordered(value: str, order: str, chosen: bool) -> date | None:
    """`value` read in `order`, unless its spelling leaves one reading, such as 2011-06-20."""
    if compact := re.fullmatch(r"(\d{7,8})(?:[.,]0+|t?\d{6}z?)?", value):
        digits = compact[1].zfill(8)
        if day := _day(digits[:4], digits[4:6], digits[6:]):
            return day
        parts = [digits[:2], digits[2:4], digits[4:]]
    elif chosen and re.fullmatch(r"\d{6}", value):
        parts = [value[:2], value[2:4], value[4:]]
    else:
        parts = re.findall(r"\d+|[^-/.,_\s\d]+", _FILLERS.sub(" ", value))
    if len(parts) != 3:
        return None
    if len(parts[0]) == 4 and parts[0].isdecimal():
        order = "ymd"
    elif not parts[0].isdecimal():
        order = "mdy"
    elif not parts[1].isdecimal() and not (chosen and order == "ymd" and len(parts[2]) == 2):
        order = "dmy"
    elif order == "ymd" and not chosen and "-" not in value:
        return None
    return _day(*(parts[order.index(letter)] for letter in "ymd"))


def _by_origin(values: list[str], choice: str) -> dict[str, list[date | None]]:
    years = _LIKELY_YEARS if choice == "auto" else range(FIRST_YEAR, LAST_YEAR + 1)
    counts = [timedelta(days=int(value)) for value in values]
    return {
        name: [day if (day := ORIGINS[name] + count).year in years else None for count in counts]
        for name in (("excel", "stata") if choice == "auto" else (choice,))
    }


def _period(value: str) -> str | None:
    if re.fullmatch(r"\d\.\d*e\+?0*[35]", value):
        value = str(float(value))
    if whole := re.fullmatch(r"(\d)[,. ]?(\d{3})(?:[.,]0+)?", value):
        year = _year(whole[1] + whole[2])
        return str(year) if year else None
    value = re.sub(r"(?<=^\d{6})[.,]0+$", "", value)
    for form in _QUARTERS:
        if (match := form.fullmatch(value)) and (year := _year(match["year"])):
            return f"{year}Q{int(match['part'])}"
    for form in _MONTHS:
        if (match := form.fullmatch(value)) and (year := _year(match["year"])):
            month = _month(match["part"])
            return f"{year}-{month:02d}" if month and month <= 12 else None
    return None
