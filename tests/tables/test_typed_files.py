"""What typed and packed files say beside their cells: formats, labels, encodings and folders."""

import zipfile
from datetime import date

import pandas as pd
import pyreadstat
import pytest
import xlwt

from pipeline.errors import InputError
from pipeline.tables.discover import find_files
from pipeline.tables.options import InputSettings
from pipeline.tables.spec import ColumnSpec, TableSpec
from pipeline.tables.strays import unread_files
from tests.tables.test_formats import PAIR, spec

DAYS = (date(2011, 8, 20) - date(1960, 1, 1)).days
SECONDS = DAYS * 86_400 + 50_000
SPSS = (date(2011, 8, 20) - date(1582, 10, 14)).days * 86_400
NEW_YEAR_MS = (date(2012, 1, 1) - date(1960, 1, 1)).days * 86_400_000
WRITERS = {"dta": "dta", "xpt": "xport", "sav": "sav", "por": "por"}


def typed(ending, data, **options):
    write = getattr(pyreadstat, f"write_{WRITERS[ending]}")
    return {f"t.{ending}": lambda path: write(pd.DataFrame(data), path, **options)}


@pytest.mark.parametrize(
    ("ending", "form", "count", "kind", "expected"),
    [
        ("dta", "%tdnn/dd/YY", DAYS, "date", "2011-08-20"),
        ("dta", "%-dD_m_Y", DAYS, "date", "2011-08-20"),
        ("dta", "%tcnn/dd/ccYY_hh:MM", SECONDS * 1000, "date", "2011-08-20"),
        ("dta", "%tC", NEW_YEAR_MS + 23_000, "date", "2011-12-31"),  # 24 leap seconds by then
        ("dta", "%tC", NEW_YEAR_MS + 24_000, "date", "2012-01-01"),
        ("dta", "%tw", 51 * 52 + 2, "date", "2011-01-15"),
        ("dta", "%th", 103, "date", "2011-07-01"),
        ("dta", "%tqCCYY!qq", 206, "period", "2011Q3"),
        ("dta", "%ty", 2011, "period", "2011"),
        ("xpt", "DTDATE9.", SECONDS, "date", "2011-08-20"),
        ("xpt", "E8601DN10.", SECONDS, "date", "2011-08-20"),
        ("xpt", "DATEAMPM22.2", SECONDS, "date", "2011-08-20"),
        ("xpt", "WORDDATE18.", DAYS, "date", "2011-08-20"),
        ("xpt", "MONYY7.", DAYS, "date", "2011-08-20"),
        ("xpt", "MONYY7.", DAYS, "period", "2011-08"),
        ("xpt", "YYQ6.", DAYS, "period", "2011Q3"),
        ("xpt", "DTYEAR4.", SECONDS, "period", "2011"),
        ("xpt", "DOLLAR12.2", 12, "integer", "12"),
        ("sav", "MOYR8", SPSS, "period", "2011-08"),
        ("sav", "QYR8", SPSS, "period", "2011Q3"),
        ("sav", "ADATE8", SPSS, "date", "2011-08-20"),
        ("por", "SDATE10", SPSS, "date", "2011-08-20"),
    ],
)
def test_a_formats_class_decides_what_a_count_means(read, ending, form, count, kind, expected):
    files = typed(ending, {"A": [float(count)]}, variable_format={"A": form})
    assert read.table(spec(a=kind), files)["a"].astype(str).tolist() == [expected]


@pytest.mark.skipif(not hasattr(pyreadstat, "write_sas7bdat"), reason="pyreadstat cannot write one")
def test_a_sas_data_set(read):
    data = pd.DataFrame({"a": ["é", "b"], "day": [float(SECONDS), None]})

    def write(path):
        pyreadstat.write_sas7bdat(data, path, variable_format={"day": "DTDATE9."})

    frame = read.table(spec(a="id", day="date"), {"t.sas7bdat": write}, encoding="cp1251")
    assert frame["a"].tolist() == ["b", "é"]
    assert frame["day"].tolist() == [pd.NaT, pd.Timestamp("2011-08-20")]


@pytest.mark.parametrize("ending", ["dta", "sav"])
@pytest.mark.parametrize(
    ("kind", "labels", "options", "expected"),
    [
        ("integer", {1: "high", 2: "low"}, {"values": {"t": {"a": {"High": 3, "low": 1}}}}, [3, 1]),
        ("integer", {1: "high", 2: "low"}, {}, [1, 2]),
        ("number", {1: "19.99", 2: "5"}, {}, [19.99, 5]),
        ("number", {2: "Don't know"}, {}, [1, -1]),
        ("number", {2: "Moved"}, {"missing": ["moved"]}, [1, -1]),
        ("boolean", {1: "No", 2: "Yes"}, {}, [False, True]),
        ("period", {1: "2010", 2: "2011"}, {}, [2010, 2011]),
    ],
)
def test_value_labels_count_in_every_type_of_column(read, ending, kind, labels, options, expected):
    files = typed(ending, {"a": [1, 2]}, variable_value_labels={"a": labels})
    column = read.table(spec(a=kind), files, **options).sort_values("_line")["a"]
    assert column.astype(object).fillna(-1).tolist() == expected


def test_a_file_that_names_its_encoding_outranks_the_general_setting(read):
    for ending in ("dta", "sav"):
        frame = read.table(spec(a="text"), typed(ending, {"a": ["poésie"]}), encoding="cp1252")
        assert frame["a"].tolist() == ["poésie"]


@pytest.mark.parametrize(("written", "setting"), [("utf-8", "auto"), ("cp1251", "cp1251")])
def test_an_old_stata_file_is_decoded_like_text(read, written, setting):
    data = pd.DataFrame({"a": ["Роман".encode(written).decode("latin-1"), "x"]})
    frame = read.table(spec(a="text"), {"t.dta": data.to_stata}, encoding=setting)
    assert frame["a"].tolist() == ["x", "Роман"]


def test_partitions_and_indexes_are_columns(read):
    data = pd.DataFrame({"a": ["007", "7", None], "kind": ["x/y z", "w", "w"], "b": "same"})
    files = {"t": lambda path: data.to_parquet(path, partition_cols=["kind", "a"], index=False)}
    frame = read.table(spec(a="id", kind="category", b="text"), files | {"t/_SUCCESS": ""})
    pd.testing.assert_frame_equal(frame[["a", "kind", "b"]], data)
    assert read.table(PAIR, {"t/a=1/part-0.csv": "b\nx\n"})["a"].tolist() == ["1"]

    years = pd.DataFrame({"b": ["x", "y"]}, pd.RangeIndex(2010, 2012, name="a"))
    assert read.table(PAIR, {"t.parquet": years.to_parquet})["a"].tolist() == ["2010", "2011"]
    days = pd.DataFrame({"b": ["x"]}, pd.period_range("2011-08-20", periods=1, name="a"))
    frame = read.table(spec(a="date"), {"t.parquet": days.to_parquet})
    assert frame["a"].tolist() == [pd.Timestamp("2011-08-20")]


@pytest.mark.parametrize(
    ("first", "other"),
    [
        ("t_2010.csv", "t_2011.dta.gz"),
        ("t_2010.csv", "t_2011.parquet.gzip"),
        ("t_2010.csv", "t_2011"),
        ("t_2010.csv", "t_2011.csv.crdownload"),
        ("t_2010.csv", "t_2011/rows.json"),
        ("t/2010/rows.csv", "t/2011/rows.csv.bz2"),
    ],
)
def test_a_part_that_cannot_be_read_is_refused(read, first, other):
    with pytest.raises(InputError, match=f"{other} looks like a part of t"):
        read.table(PAIR, {first: "a,b\n1,x\n", other: "a,b\n2,y\n"})


def test_files_that_may_belong_to_a_table_are_pointed_out(read):
    names = ["sales.csv", "sales.zip", "sales_new.csv", "2012 sales.xlsx", "sale_13.csv"]
    folder = read.folder(dict.fromkeys([*names, "sales notes.pdf", "stock.csv"], ""))
    found = find_files({"sales": TableSpec("sales", PAIR.columns)}, folder, InputSettings())
    assert unread_files(found, folder, InputSettings()) == {"sales": sorted(names[2:])}


def write_xls(path):
    book = xlwt.Workbook()
    sheet = book.add_sheet("data")
    for column, name in enumerate(["note", "kind", "day", "price"]):
        sheet.write(1, column, name)
    sheet.write_merge(2, 3, 1, 1, "ebook")
    for row in (2, 3):
        sheet.write(row, 2, date(2011, 8, 18 + row), xlwt.easyxf(num_format_str="D-MMM-YY"))
    sheet.write(2, 3, 9.99)
    sheet.row(3).set_cell_error(3, "#DIV/0!")
    book.save(path)


def write_ods(path):
    def cell(text, kind="string", more=""):
        start = f'<table:table-cell office:value-type="{kind}" {more}>'
        return f"{start}<text:p>{text}</text:p></table:table-cell>"

    def day(number):
        return cell("", "date", f'office:date-value="2011-08-{number}"')

    skip = '<table:table-cell table:number-columns-repeated="2"/>'
    rows = [
        skip + cell("kind") + cell("day") + cell("price"),
        skip
        + cell("ebook", more='table:number-rows-spanned="2"')
        + day(20)
        + cell("9,99 €", "currency", 'office:value="9.99"'),
        skip + "<table:covered-table-cell/>" + day(21) + cell("Err:502"),
    ]
    body = f'<table:table-row table:number-rows-repeated="3">{skip}</table:table-row>'
    body += "".join(f"<table:table-row>{row}</table:table-row>" for row in rows)
    spaces = " ".join(
        f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"'
        for name in ("office", "table", "text", "manifest")
    )
    sheet = f'<table:table table:name="s">{body}</table:table>'
    sheet = f"<office:spreadsheet>{sheet}</office:spreadsheet>"
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", f"<manifest:manifest {spaces}/>")
        archive.writestr(
            "content.xml",
            f"<office:document-content {spaces}><office:body>{sheet}</office:body>"
            "</office:document-content>",
        )


@pytest.mark.parametrize("files", [{"t.xls": write_xls}, {"t.ods": write_ods}])
def test_merged_cells_dates_and_errors_in_other_workbooks(read, files):
    frame = read.table(spec(kind="category", day="date", price="number"), files)
    assert frame["kind"].tolist() == ["ebook", "ebook"]
    assert frame["day"].dt.day.tolist() == [20, 21]
    assert frame["price"].fillna(-1).tolist() == [9.99, -1]


@pytest.mark.parametrize("kind", ["id", "category", "text", "number"])
def test_a_spreadsheets_error_codes_are_empty_in_text_files_too(read, kind):
    codes = ["#REF!", "#NAME?", "#DIV/0!", "#WERT!", "#¡VALOR!", "#N/A", "Err:502"]
    assert pd.isna(read.column(kind, codes, rules={"nullable": True})).all()
    assert read.column("id", ["#1001", "#A"]) == ["#1001", "#A"]


def test_a_long_cell_is_read_and_an_open_quote_is_still_refused(read):
    long = "x" * 140_000
    frame = read.table(PAIR, {"t.csv": f'a,b\n1,{long}\n2,"two\nlines"\n'})
    assert frame["b"].tolist() == [long, "two\nlines"]
    with pytest.raises(InputError, match="line 2 has a cell that never ends"):
        read.table(spec(a="id"), {"t.csv": 'a\n"1\n2\n3\n'})


def test_the_commonest_spelling_of_each_category_is_kept_beside_it(read):
    table = TableSpec("t", (ColumnSpec("a", "category"),))
    frame = read.table(table, {"t_1.csv": "a\nPs4\nPS4\nwii\n", "t_2.csv": "a\nPS4\n"})
    assert (set(frame["a"]), frame.attrs["spellings"]) == ({"ps4", "wii"}, {"ps4": "PS4"})
