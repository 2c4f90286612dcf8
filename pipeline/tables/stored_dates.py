"""Dates and periods that a file stores as counts, told by the class of their display format."""

import re
from dataclasses import dataclass
from datetime import date, timedelta
from math import gcd

import numpy as np
import pyarrow as pa

from pipeline.tables.cells import TEXT, Cells, FileError
from pipeline.tables.periods import PER_YEAR, label

_SECONDS = 86_400
_1960, _1970, _1582 = date(1960, 1, 1), date(1970, 1, 1), date(1582, 10, 14)
# Stata's %tC counts leap seconds. One was added just before each of these months.
_LEAPS = (
    *((year, 1) for year in (*range(1973, 1981), 1988, 1990, 1991, 1996, 1999, 2006, 2009, 2017)),
    *((year, 7) for year in (1972, 1981, 1982, 1983, 1985, 1992, 1993, 1994, 1997, 2012, 2015)),
)
_SAS_SECONDS = re.compile(
    r"DATETIME|DATEAMPM|MDYAMPM|DT(DATE|MONYY|WKDATX|YEAR|YYQC|WEEKV)|NLDATM\w*|[A-Z]{3}DFDT"
    r"|(B|E|IS)8601(D[NTXZ]|LX)"
)
_SAS_DAYS = re.compile(
    r"DATE|DAY|DOWNAME|(DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?|JUL(IAN|DAY)|PDJUL[GI]"
    r"|MON(NAME|TH|YY)|YYMON|QTRR?|YEAR|(WEEK|WORD)DAT[EX]|WEEKDAY|(YY)?WEEK[UVW]|(B|E|IS)8601DA"
    r"|NLDATE\w*|[A-Z]{3}DF(DD|DE|DN|DWN|MN|MY|WDX|WKX)|MINGUO|NENGO|H(EB)?DATE"
)
_SPSS_SECONDS = re.compile(r"[AEJS]?DATE|DATETIME|YMDHMS|QYR|MOYR|WKYR")
_SHOWN = {
    "month": re.compile(r"(DT)?MONYY|YYMON|(MMYY|YYMM)[CDNPS]?|NLDAT[EM]YM\w?|[A-Z]{3}DFMY|MOYR"),
    "quarter": re.compile(r"(DT)?YYQR?[CDNPS]?|NLDAT[EM]YQ\w?|QYR"),
    "year": re.compile(r"(DT)?YEAR|NLDAT[EM]YR"),
}


@dataclass(frozen=True)
class Clock:
    """A stored number counts `per` ticks of each `unit` since `epoch`.

    `shown` is the period that the format displays, where that is coarser than what is stored.
    """

    epoch: date
    unit: str
    per: int = 1
    shown: str | None = None
    leaps: bool = False


def stata_clock(form: str) -> Clock | None:
    """From a format such as %tdCCYY-NN-DD: the letter after %t is the class, the rest display."""
    match = re.match(r"%-?(?:t([a-zC])|(d))", form)
    letter = (match[1] or match[2]) if match else ""
    if letter == "b":
        raise FileError("a date is on a business calendar (%tb). Convert it with dofb() first.")
    if letter in ("c", "C"):
        return Clock(_1960, "day", 1000 * _SECONDS, leaps=letter == "C")
    unit = {"d": "day", "w": "week", "m": "month", "q": "quarter", "h": "half"}.get(letter)
    return Clock(_1960, unit) if unit else None


def sas_clock(form: str) -> Clock | None:
    """SAS counts days or seconds, and only the format's name says which."""
    name = _name(form)
    per = _SECONDS if _SAS_SECONDS.fullmatch(name) else 1 if _SAS_DAYS.fullmatch(name) else 0
    return Clock(_1960, "day", per, _shown(name)) if per else None


def spss_clock(form: str) -> Clock | None:
    """SPSS counts seconds since the Gregorian calendar began, under every date format."""
    name = _name(form)
    return Clock(_1582, "day", _SECONDS, _shown(name)) if _SPSS_SECONDS.fullmatch(name) else None


def pandas_clock(frequency: str) -> Clock:
    """pandas counts periods since 1970."""
    units = {"D": "day", "M": "month", "Q-DEC": "quarter", "Y-DEC": "year", "A-DEC": "year"}
    if frequency not in units:
        raise FileError(f"a column holds periods of kind {frequency}. Save them as dates.")
    return Clock(_1970, units[frequency])


def read_clock(cells: Cells, clock: Clock, as_period: bool) -> Cells:
    """The counts as dates or period labels. One out of range stays as it is, to be refused."""
    counts = cells.text.to_pylist()
    days = [_day(count, clock) for count in counts]
    frequency = clock.unit if clock.unit in PER_YEAR else None
    if as_period and clock.shown and not _evenly_coarser(days, clock.shown):
        frequency = clock.shown

    def name(day: date) -> str:
        if frequency is None:
            return day.isoformat()
        return label(_month(day) // (12 // PER_YEAR[frequency]), frequency)

    text = [name(day) if day else count for day, count in zip(days, counts, strict=True)]
    return Cells(cells.codes, pa.array(text, TEXT), np.zeros(len(text), bool))


def _name(form: str) -> str:
    return re.sub(r"\d*(\.\d*)?$", "", form.strip().upper())


def _shown(name: str) -> str | None:
    return next((kind for kind, names in _SHOWN.items() if names.fullmatch(name)), None)


def _month(day: date) -> int:
    return day.year * 12 + day.month - 1


def _evenly_coarser(days: list[date | None], shown: str) -> bool:
    """Whether the dates are, say, one a quarter under a format that shows months."""
    months = [_month(day) for day in days if day]
    step = gcd(*(month - months[0] for month in months))
    return step > 12 // PER_YEAR[shown] and step % 3 == 0


def _day(count: str, clock: Clock) -> date | None:
    try:
        ticks = float(count)
        if clock.leaps:
            starts = sorted((date(*month, 1) - _1960).days * clock.per for month in _LEAPS)
            ticks -= 1000 * sum(ticks >= start + 1000 * i for i, start in enumerate(starts))
        whole = int(ticks // clock.per)
        if clock.unit == "day":
            return clock.epoch + timedelta(whole)
        if clock.unit == "week":  # Stata's year has 52, the last of them longer.
            return date(clock.epoch.year + whole // 52, 1, 1) + timedelta(weeks=whole % 52)
        months = whole * {"month": 1, "quarter": 3, "half": 6, "year": 12}[clock.unit]
        return date(clock.epoch.year + months // 12, months % 12 + 1, 1)
    except (ValueError, OverflowError):
        return None
