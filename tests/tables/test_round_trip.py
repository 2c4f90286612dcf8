"""A table written in any form reads back equal."""

import csv
import gzip
import io
from datetime import date
from unittest import mock

import pandas as pd
import pyreadstat
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pipeline.errors import InputError
from pipeline.tables import delimited
from pipeline.tables.read import without_provenance
from pipeline.tables.spec import ColumnSpec, TableSpec

SPEC = TableSpec(
    "sales",
    (
        ColumnSpec("buyer_id", "id"),
        ColumnSpec("day", "date"),
        ColumnSpec("kind", "category", nullable=True),
        ColumnSpec("units", "integer"),
        ColumnSpec("paid", "number"),
        ColumnSpec("gift", "boolean"),
        ColumnSpec("note", "text", nullable=True),
    ),
)
DTYPES = ["str", "datetime64[us]", "str", "int64", "float64", "bool", "str"]
# This row shows the order of day and month, and the decimal mark.
TELLING = ("007", date(2011, 6, 20), "café", 1200, 1234.5, True, "NA")
ROWS = st.lists(
    st.tuples(
        st.integers(0, 2**64 - 1).map(str) | st.sampled_from(["007", "7", "a1", "A1"]),
        st.dates(date(1990, 1, 1), date(2029, 12, 31)),
        st.sampled_from(["café", "sci-fi", "home, garden", None]),
        st.integers(-(10**7), 10**7),
        st.integers(-(10**9), 10**9).map(lambda cents: cents / 100),
        st.booleans(),
        st.sampled_from(['a 6" screen', "one; two, three", "two\nlines", "=1+1", None]),
    ),
    max_size=8,
).map(lambda rows: [TELLING, *rows])
DATES = [
    *(
        lambda day, form=form: day.strftime(form)
        for form in (
            "%Y-%m-%d",
            "%Y%m%d",
            "%m/%d/%Y",
            "%d.%m.%Y",
            "%d%b%Y",
            "%d-%b-%y",
            "%A, %B %d, %Y",
            "%Y-%m-%dT23:59:59+02:00",
            "%m/%d/%Y 1:05 PM",
        )
    ),
    lambda day: str((day - date(1899, 12, 30)).days),
    lambda day: str((day - date(1960, 1, 1)).days),
]


def frame_of(rows):
    frame = pd.DataFrame(rows, columns=SPEC.names).astype(
        dict(zip(SPEC.names, DTYPES, strict=True))
    )
    return frame.sort_values(SPEC.names, ignore_index=True)


@st.composite
def text_files(draw, rows):
    def pick(*choices):
        return draw(st.sampled_from(choices))

    decimal, group = pick((".", ""), (".", ","), (",", ""), (",", "."), (",", "\xa0"), (".", "'"))
    money, case = pick("{}", "${}", "{} €", "USD {}"), pick(str, str.upper, str.title)
    spell, pad, empty = pick(*DATES), pick("", " "), pick("", "NA")
    truth = pick(("0", "1"), ("FALSE", "TRUE"), ("no", "Yes"))
    order = draw(st.permutations(range(len(SPEC.names) + 1)))

    def number(value, digits):
        return f"{value:,.{digits}f}".translate({ord(","): group, ord("."): decimal})

    table = [[case(name.replace("_", pick("_", " "))) for name in [*SPEC.names, "other"]]]
    for buyer, day, kind, units, paid, gift, note in draw(st.permutations(rows)):
        kind, paid = case(kind) if kind else empty, money.format(number(paid, 2))
        table.append(
            [buyer, spell(day), kind, number(units, 0), paid, truth[gift], note or "", "x"]
        )
    table = [[pad + row[i] + pad for i in order] for row in table]
    table.insert(draw(st.integers(1, len(table))), pick([], [""] * len(order), [" "]))
    text = io.StringIO()
    csv.writer(
        text,
        delimiter=pick(",", ";", "\t", "|"),
        lineterminator=pick("\n", "\r\n"),
        quoting=pick(csv.QUOTE_MINIMAL, csv.QUOTE_ALL),
    ).writerows(pick([], [["Sales, 2011"], []]) + table)
    data = text.getvalue().encode(pick("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"))
    name = pick("sales.csv", "SALES.TXT", "sales.tsv.gz")
    return {name: gzip.compress(data, mtime=0) if name.endswith(".gz") else data}


@settings(derandomize=True, max_examples=120, deadline=None, database=None)
@given(st.data(), ROWS, st.sampled_from([1, 150, delimited.BLOCK_BYTES]))
def test_text_in_any_form_reads_back_equal(read, data, rows, block):
    files = data.draw(text_files(rows))
    with mock.patch.object(delimited, "BLOCK_BYTES", block):
        result = read.table(SPEC, files)
    assert result["_line"].equals(read.table(SPEC, files)["_line"])
    pd.testing.assert_frame_equal(without_provenance(result), frame_of(rows), check_exact=True)


def _statistical(write):
    return lambda frame, path: write(frame.astype({"gift": "int64"}), path)


def _workbook(frame, path):
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"About": ["A cover sheet"]}).to_excel(book, sheet_name="Cover")
        frame.to_excel(book, sheet_name="Data", startrow=2, startcol=1, index=False)
        for row in book.sheets["Data"].iter_rows():
            for cell in row:
                cell.data_type = "s" if cell.data_type == "f" else cell.data_type


WRITERS = {
    "parquet": lambda frame, path: frame.to_parquet(path),
    "dta": _statistical(pyreadstat.write_dta),
    "sav": _statistical(pyreadstat.write_sav),
    "xpt": _statistical(pyreadstat.write_xport),
    "xlsx": _workbook,
    "csv": lambda frame, path: frame.to_csv(path),
}


@pytest.mark.parametrize("ending", WRITERS)
@settings(derandomize=True, max_examples=8, deadline=None, database=None)
@given(rows=ROWS, cut=st.integers(1, 9))
def test_each_format_reads_back_equal_however_it_is_split(read, ending, rows, cut):
    first, second = frame_of(rows[:cut]), frame_of(rows[cut:])
    files = {f"sales_2.{ending}": lambda path: WRITERS[ending](first, path)}
    if len(second):
        files["sales_1.csv"] = second.to_csv(index=False)
    result = read.table(SPEC, files)
    pd.testing.assert_frame_equal(without_provenance(result), frame_of(rows), check_exact=True)


@settings(derandomize=True, max_examples=25, deadline=None, database=None)
@given(st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1, max_size=20))
def test_floats_keep_every_digit(read, values):
    assert read.column("number", map(repr, values), delimiter=",") == values


@settings(derandomize=True, max_examples=60, deadline=None, database=None)
@given(st.text('ab1,;"\n\r .-', max_size=40))
def test_any_text_is_read_whole_or_refused(read, body):
    spec = TableSpec("t", tuple(ColumnSpec(n, "text", nullable=True) for n in ("x", "y")))
    try:
        frame = read.table(spec, {"t.csv": "x,y\n" + body})
    except InputError as error:
        assert "t.csv" in str(error)
    else:
        kept = "".join(frame["x"].dropna()) + "".join(frame["y"].dropna())
        assert all(kept.count(letter) == body.count(letter) for letter in "ab1")
