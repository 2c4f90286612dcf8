"""The quirks of each kind of file."""

import gzip
from decimal import Decimal

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest

from pipeline.errors import InputError
from pipeline.tables import limits
from pipeline.tables.spec import ColumnSpec, TableSpec


def spec(rows=limits.MAX_ROWS, **kinds):
    columns = tuple(ColumnSpec(name, kind, nullable=True) for name, kind in kinds.items())
    return TableSpec("t", columns, max_rows=rows)


PAIR = spec(a="id", b="text")


def workbook(**sheets):
    def write(path):
        book = openpyxl.Workbook()
        for name, rows in sheets.items():
            sheet = book.create_sheet(name)
            for row in rows:
                sheet.append(row)
        book.save(path)

    return write


@pytest.mark.parametrize(
    ("text", "lines"),
    [
        ("Title\n\na,b\n1,x\n\n,\n2,y", [4, 7]),
        ("a,b\r1,x\r\r2,y\r", [2, 4]),
        ('a,b,c\r\n1,x,"two\r\nlines, with, commas"\r\n2,y,\r\n', [2, 4]),
        ("sep=;\na;b\n1;x;\n2;y;\n", [3, 4]),
        ("a,b\n1,x\n\ufeffa,b\n2,y\n", [2, 4]),
        ('a, b\n1, "x"\n   \n2, "y"\n', [2, 4]),
        (" A    B\n 1    x\n 2    y \n", [2, 3]),
    ],
)
def test_lines_are_numbered_as_in_an_editor(read, text, lines):
    frame = read.table(PAIR, {"t.csv": text})
    assert frame.to_numpy().tolist() == [
        ["1", "x", "t.csv", lines[0]],
        ["2", "y", "t.csv", lines[1]],
    ]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "the file is empty"),
        ("a,b\n", "a header but no rows"),
        ("1,x\n2,y\n", "no header names any of a, b"),
        ("1,x\na,b\n2,y\n", "line 1 looks like data"),
        ("a,b,B\n1,x,y\n", "columns 2 and 3 are both"),
        ("a,b\n1,x\n2,y,z\n", r"(?s)more cells.*line 3"),
        ("a,b\n1,\n2\n", r"(?s)fewer cells.*line 3"),
        ('a,b\n1,"x\n2,y\n3,z"\n4,w\n', r"(?s)a quote opens.*line 2.*quotes = false"),
        ("a,b\n1,x\0\n", "line 2 holds binary data"),
        ("a,b\n1,x\n2,Роман\n".encode("cp1251"), r"line 3 .*input\.tables\.t\.encoding"),
        (gzip.compress(b"a,b\n" + b"1,x\n" * 99, mtime=0)[:-9], "cannot be read"),
        (b"PAR1 broken", "cannot be read"),
        (b"PK\x03\x04 broken", "cannot be read"),
        (b"<stata_dta> broken", "cannot be read"),
    ],
)
def test_broken_files_are_refused_by_name(read, content, message):
    with pytest.raises(InputError, match=message) as caught:
        read.table(PAIR, {"t.csv": content})
    assert "t.csv" in str(caught.value)


def test_settings_decide_the_code_page_and_quoting(read):
    text = 'a\tb\n1\t"Роман\n2\ty\n'.encode("cp1251")
    frame = read.table(PAIR, {"t.tsv": text}, encoding="cp1251", quotes=False)
    assert frame["b"].tolist() == ['"Роман', "y"]


def test_utf8_and_windows_text_pasted_together(read):
    text = "a,b\n1,café\n".encode() + "2,café\n".encode("cp1252")
    assert read.table(PAIR, {"t.csv": text})["b"].tolist() == ["café"] * 2


def test_stata_labels_small_types_and_periods(read):
    data = pd.DataFrame(
        {
            "id": np.int8([1, 2, 3]),
            "kind": np.int8([1, 2, 3]),
            "units": np.int8([100, 100, 100]),
            "price": np.float32([9.99, 0.1, 1.234]),
            "month": pd.to_datetime(["2011-06-01"] * 3),
        }
    )
    labels = {1: "Print", 2: "Print", 3: "Ebook"}

    def write(path):
        value_labels = {"id": labels, "kind": labels}
        data.to_stata(path, value_labels=value_labels, convert_dates={"month": "tm"})

    kinds = spec(id="id", kind="category", units="integer", price="number", month="period")
    frame = read.table(kinds, {"t.dta": write})
    assert frame["id"].tolist() == ["1", "2", "3"]
    assert frame["kind"].tolist() == ["print", "print", "ebook"]
    assert (frame["units"] * frame["units"]).tolist() == [10_000] * 3
    assert frame["price"].tolist() == [9.99, 0.1, 1.234]
    assert frame["month"].tolist() == ["2011-06"] * 3


def test_sas_zeros_stay_zero(read):
    data = pd.DataFrame({"A": [17.0, 18.0], "B": [0.0, np.nan]})
    files = {"t.xpt": lambda path: pyreadstat.write_xport(data, path)}
    frame = read.table(spec(a="id", b="number"), files)
    assert frame["a"].tolist() == ["17", "18"]
    np.testing.assert_array_equal(frame["b"], [0.0, np.nan])


def test_parquet_types(read):
    data = pd.DataFrame(
        {
            "id": np.uint64([2**64 - 1]),
            "kind": pd.Categorical(["A"]),
            "price": [Decimal("1.234")],
            "day": pd.to_datetime(["2011-06-20 23:30"]).tz_localize("America/New_York"),
            "quarter": pd.period_range("2011Q3", periods=1, freq="Q"),
            "nothing": [None],
        }
    )
    kinds = spec(
        id="id", kind="category", price="number", day="date", quarter="period", nothing="id"
    )
    row = read.table(kinds, {"t.parquet": data.to_parquet}).iloc[0].tolist()
    assert row[:5] == [str(2**64 - 1), "a", 1.234, pd.Timestamp("2011-06-20"), "2011Q3"]
    assert pd.isna(row[5])


@pytest.mark.parametrize(
    "files",
    [
        {"t.parquet": pd.DataFrame({"a": [2.0**60]}).to_parquet},
        {"t.dta": pd.DataFrame({"a": np.float32([123456789])}).to_stata},
        {"t.xlsx": workbook(t=[["a"], [1234567890123456]])},
    ],
)
def test_ids_rounded_by_their_storage_are_refused(read, files):
    with pytest.raises(InputError, match="lost digits"):
        read.table(spec(a="id"), files)


def test_workbook_mixes_stored_and_typed_numbers(read):
    rows = [["Prices"], [], ["a", "b"], [1, 1.234], [], [2, "1.234"], [3, "2,5"]]
    frame = read.table(spec(a="id", b="number"), {"t.xlsx": workbook(Data=rows)})
    assert frame["b"].tolist() == [1.234, 1234, 2.5]
    assert frame["_line"].tolist() == [4, 6, 7]


def test_two_sheets_that_fit_need_the_setting(read):
    files = {"t.xlsx": workbook(Old=[["a", "b"], [1, "x"]], New=[["a", "b"], [2, "y"]])}
    with pytest.raises(InputError, match=r"Old, New .* input\.tables\.t\.sheet"):
        read.table(PAIR, files)
    assert read.table(PAIR, files, sheet="new")["a"].tolist() == ["2"]


@pytest.mark.parametrize(
    "files",
    [
        {"t.csv": "a\n1\n2\n3\n"},
        {"t_1.csv": "a\n1\n2\n", "t_2.csv": "a\n3\n"},
        {"t.parquet": pd.DataFrame({"a": [1, 2, 3]}).to_parquet},
        {"t.dta": pd.DataFrame({"a": [1, 2, 3]}).to_stata},
    ],
)
def test_row_limit(read, files):
    assert len(read.table(spec(rows=3, a="id"), files)) == 3
    with pytest.raises(InputError, match="is 3, above the limit of 2"):
        read.table(spec(rows=2, a="id"), files)


def test_an_archive_is_measured_unpacked(read, monkeypatch):
    monkeypatch.setattr(limits, "MAX_TEXT_BYTES", 1000)
    with pytest.raises(InputError, match="unpacked"):
        read.table(PAIR, {"t.csv.gz": gzip.compress(b"a,b\n" + b"1,x\n" * 1000)})
