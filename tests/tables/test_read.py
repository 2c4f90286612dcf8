"""Finding the tables of a study, mapping them, and checking them against each other."""

import pytest

from pipeline.errors import InputError, SettingsError
from pipeline.tables.discover import find_files
from pipeline.tables.options import InputSettings
from pipeline.tables.read import read_tables
from pipeline.tables.spec import ColumnSpec, Reference, TableSpec

BOOKS = "household_id,date,format,quantity,price\n"
LINE = "17,2011-06-20,ebook,2,9.99\n"


def test_absent_tables_and_columns(read):
    tables = read.ebooks({"book_purchases.csv": BOOKS + LINE * 2})
    assert list(tables) == ["households", "book_purchases", "device_purchases", "market"]
    books, devices = tables["book_purchases"], tables["device_purchases"]
    assert list(books) == [*read.ebooks_specs["book_purchases"].names, "_file", "_line"]
    assert books["genre"].tolist() == ["all", "all"]
    assert books["retailer"].isna().all() and books["retailer"].dtype == "str"
    assert tables["households"]["age_group"].tolist() == [1, 1, 1]
    assert books.attrs["absent"] == ["genre", "retailer"]
    assert devices.empty
    assert list(devices.dtypes[:4]) == ["str", "datetime64[us]", "int64", "float64"]


def test_frames_can_be_changed_in_place(read):
    market = read.ebooks({})["market"]
    market.loc[0, ["period", "device_price", "penetration", "_line"]] = [2000, 1.5, 0.5, 9]
    assert market["penetration"].iloc[0] == 0.5


def test_all_problems_are_reported_at_once(read):
    message = read.refusal(
        {
            "households.csv": "household_id,period\n007,2011\n17,2011\n17.0,2011\n17,2020\n",
            "book_purchases.csv": BOOKS + "7,2011-06-20,audio,0,9.99\n" + "17,soon,,1,free\n" * 7,
            "device_purchases.csv": None,
        }
    )
    for part in (
        "8 problems",
        "no file for the table device_purchases",
        "households.csv line 4 repeats households.csv line 3",
        "column period: not in the table market (1 row).\n    line 5: '2020'",
        "It has '007', not '7'",
        "not one of print, ebook (1 row).\n    line 2: 'audio'",
        "column quantity: must be at least 1",
        "column date: not a date (7 rows)",
        "line 7: 'free'\n    and 2 more",
    ):
        assert part in message


def test_exclusive_bound(read):
    message = read.refusal({"market.csv": "period,device_price,device_cost\n2011,0,0\n2012,1,0\n"})
    assert "device_price: must be above 0" in message and "device_cost" not in message


def test_mapping(read):
    files = {
        "book_purchases.csv": None,
        "raw/Orders A.TXT": "Machine,When,Type,quantity,price\n17,2011-06-20,Kindle,1,5\n",
        "raw/Orders B.TXT": "HH,When,Type,quantity,price\n17,2011-06-21,?,1,5\n",
    }
    books = read.ebooks(
        files,
        files={"book_purchases": "raw\\orders*.txt"},
        columns={
            "book_purchases": {"household_id": ["machine", "hh"], "date": "when", "format": "type"}
        },
        values={"book_purchases": {"format": {"kindle": "ebook", "?": ""}}},
    )["book_purchases"]
    assert books["format"].fillna("unknown").tolist() == ["ebook", "unknown"]
    assert books["_file"].tolist() == ["raw/Orders A.TXT", "raw/Orders B.TXT"]


@pytest.mark.parametrize(
    ("options", "nearest"),
    [
        ({"files": {"markets": "m.csv"}}, "market"),
        ({"tables": {"household": {}}}, "households"),
        ({"columns": {"market": {"device_prize": "p"}}}, "device_price"),
        ({"values": {"book_purchases": {"format": {"k": "ebok"}}}}, "ebook"),
    ],
)
def test_a_mistyped_mapping_gets_the_nearest_name(read, options, nearest):
    with pytest.raises(SettingsError, match=f"Did you mean '{nearest}'"):
        read.ebooks({}, **options)


def test_a_misspelt_optional_column_does_not_pass_for_absent(read):
    files = {"device_purchases.csv": "household_id,date,quantty\n17,2011-06-20,3\n"}
    assert "quantity = 'quantty'" in read.refusal(files)
    ignored = read.ebooks(files, columns={"device_purchases": {"quantity": ""}})
    assert ignored["device_purchases"]["quantity"].tolist() == [1]


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"market.parquet": "x"}, "more than once: market.csv, market.parquet"),
        ({"market_2011.csv": "x"}, "more than once"),
        ({"market.csv": None, "market/1.csv": "x", "market/1.dta": "x"}, "more than once"),
        ({"market.csv": None, "market_1.csv": "x", "market_1 (1).csv": "x"}, "Cannot tell"),
        ({"market.csv": None, "market_1.csv": "x", "market_2.zip": "x"}, "market_2.zip looks like"),
        ({"book_price.csv": "x"}, "Is it book_price.csv?"),
        ({"book_prices.json": "x"}, "a format that is not read"),
        (
            {
                "book_purchases.csv": None,
                **dict.fromkeys(["book_purchases/a.csv", "book_purchases/b.csv"], BOOKS + LINE),
            },
            "b.csv is a copy of book_purchases/a.csv",
        ),
        (
            {
                "book_purchases.csv": None,
                "book_purchases_1.csv": BOOKS + LINE,
                "book_purchases_2.csv": f"genre,{BOOKS}casual,{LINE}",
            },
            "book_purchases_1.csv: no values for genre",
        ),
    ],
)
def test_nothing_is_counted_twice_or_passed_over(read, files, message):
    assert message in read.refusal(files)


def test_one_name_may_start_another(read):
    specs = {name: TableSpec(name, ()) for name in ("plan", "plan_menu", "plans")}
    names = ["Plan_2011.CSV", "plan-part2.dta", "Plan Menu.xlsx", "plans/2011/a.csv.gz"]
    ignored = ["~$Plan Menu.xlsx", ".plan.csv", "plan_menu_notes.txt", "plans/readme.md"]
    folder = read.folder(dict.fromkeys(names + ignored, ""))
    found = find_files(specs, folder, InputSettings())
    assert found == {
        "plan": [folder / names[0], folder / names[1]],
        "plan_menu": [folder / names[2]],
        "plans": [folder / names[3]],
    }


def test_composite_references(read):
    columns = (ColumnSpec("a", "id"), ColumnSpec("b", "category"))
    link = Reference(("a", "b"), "items", ("a", "b"))
    specs = {
        "items": TableSpec("items", columns, key=("a", "b")),
        "sales": TableSpec("sales", columns, references=(link,)),
    }
    folder = read.folder({"items.csv": "a,b\n1,x\n2,y\n", "sales.csv": "a,b\n1,X\n1,y\n"})
    with pytest.raises(InputError, match=r"items \(1 row\).\n    line 3: '1', 'y'"):
        read_tables(specs, folder, InputSettings())
