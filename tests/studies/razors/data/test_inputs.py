"""Files that the simulator did not write."""

import numpy as np
import pandas as pd
import pytest

from pipeline import api
from pipeline.errors import InputError, SettingsError

FILES = {
    "households": "household_id\na\nb\nc\nd",
    "items": """item_id,system,blades,razor,disposable,womens
handle,Edge,2,yes,no,no
four,Edge,4,no,no,no
five,Edge,5,no,no,no
bag,Bic,10,no,yes,no
hers,Silk,3,no,no,yes""",
    "trips": """household_id,date,store_id,format
a,2020-01-06,1,shop
a,2020-01-07,2,depot
a,2020-01-14,1,shop
a,2020-01-15,2,depot
a,2020-01-21,1,shop
b,2020-01-13,1,shop
b,2020-01-21,2,depot
c,2020-01-20,1,shop""",
    "purchases": """household_id,date,store_id,item_id,paid
a,2020-01-06,1,handle,9
a,2020-01-06,1,bag,3
a,2020-01-21,1,handle,9
b,2020-01-13,1,five,8
b,2020-01-21,2,bag,2
c,2020-01-20,1,hers,6""",
    "prices": """date,format,item_id,price
2020-01-06,shop,four,8
2020-01-13,shop,four,6
2020-01-20,shop,four,8""",
}
TINY = {
    "model": {"stock_cap": 12, "max_age": 4},
    "estimate": {"rounds": [64, 64], "visit_draws": 128},
    "price": {"weeks": 20, "candidates": 8, "types": 4, "design_points": 8, "refinements": 0},
    "counterfactual": {"candidates": 16, "types": 8},
    "robustness": {"rounds": [64], "one_shot_draws": 64, "prediction_types": 8},
}


def run(folder, files, stage="states", **settings):
    for name, text in files.items():
        (folder / (name if "." in name else f"{name}.csv")).write_text(text + "\n", "latin-1")
    out = folder / "out"
    api.run_stage(stage, "razors", data=folder, out=out, settings=settings, jobs=1, quiet=True)
    return lambda name: pd.read_parquet(out / "razors" / f"{name}.parquet")


def test_each_cleaning_rule(tmp_path):
    read = run(tmp_path, FILES)
    assert read("ingest/counts")["rows"].tolist() == [8, 6, 5, 4, 6, 2]
    assert len(read("ingest/dropped")) == 2
    packs, panel = read("states/packs"), read("states/panel").set_index("household_id")
    assert packs[["system", "blades"]].to_numpy().tolist() == [
        ["edge", 2],
        ["edge", 4],
        ["bic", 10],
    ]
    assert panel.loc["a", "format"].tolist() == ["shop", "depot", "shop"]
    assert panel.loc["a", "pack"].tolist() == [0, -1, 1]  # the second razor is a refill
    assert panel.loc["a", "system"].tolist() == ["bic", "edge", "edge"]
    assert panel.loc["a", "owner"].tolist() == [False, True, True]
    assert panel.loc["b", "pack"].tolist() == [-1, 1, 2]  # five blades are the pack of four
    assert read("states/starts").drop(columns="weight").to_numpy().tolist() == [
        ["a", "bic", False, -1, 0],
        ["b", "edge", True, -1, 1],
        ["c", "bic", False, -1, 3],
        ["d", "bic", False, -1, 3],
    ]
    refill = read("states/expected_prices").query("pack == 1")
    assert refill[["frequency", "price"]].to_numpy() == pytest.approx(
        np.array([[2 / 3, 8], [1 / 3, 6]])
    )


@pytest.mark.parametrize(
    ("table", "old", "new", "message"),
    [
        ("items", "2,yes", "2,no", "include a razor"),
        ("items", "5,no,no", "5,no,yes", "both disposable and other"),
        ("trips", "a,2020-01-07,2", "a,2020-01-06,1", "different formats"),
        ("trips", "a,2020-01-07", "a,2090-01-07", "mistyped date"),
        ("purchases", "b,2020-01-13", "b,2020-01-14", "trips"),
    ],
)
def test_bad_input_is_named(tmp_path, table, old, new, message):
    with pytest.raises(InputError, match=message):
        run(tmp_path, FILES | {table: FILES[table].replace(old, new)})


def test_an_unknown_razor_system_is_refused(tmp_path):
    with pytest.raises(SettingsError, match="Did you mean 'Edge'"):
        run(tmp_path, FILES, ingest={"razor_system": "egde"})


def test_one_format_and_no_price_file_run_to_a_report(tmp_path):
    rng = np.random.default_rng(0)
    dates = pd.date_range("2020-01-06", periods=20, freq="7D")
    trips = pd.MultiIndex.from_product([range(60), dates, [1]]).to_frame(
        False, ["household_id", "date", "store_id"]
    )
    trips = trips[rng.random(len(trips)) < 0.7]
    lines = trips[rng.random(len(trips)) < 0.15]
    lines = lines.assign(
        item_id=rng.choice(["handle", "four", "bag"], len(lines)),
        paid=rng.uniform(300, 900, len(lines)),
    )
    tables = {
        "households": trips[["household_id"]].drop_duplicates(),
        "trips": trips,
        "purchases": lines,
    }
    files = {name: table.to_csv(index=False) for name, table in tables.items()}
    read = run(tmp_path, files | {"items": FILES["items"]}, "report", **TINY)
    assert set(read("counterfactual/elasticities")["good"]) == {
        "edge razors",
        "edge blades",
        "bic blades",
    }
    assert set(read("price/prices")["format"]) == {"store"}
    page = (tmp_path / "out/razors/report/index.html").read_text("utf-8")
    assert "mach" not in page.split("<img")[0].lower().split()
    assert not (tmp_path / "out/razors/report/scorecard.parquet").exists()


def test_the_nielsen_layout(tmp_path):
    files = {
        "trips_2011.tsv": """trip_code_uc|household_code|purchase_date|retailer_code|panel_year
1|7|2011-01-03|10|2011
2|7|2011-01-18|20|2011
3|8|2011-01-11|10|2011
4|8|2011-01-19|30|2011
5|9|2011-01-19|10|2011""",
        "purchases_2011.tsv": """trip_code_uc|upc|upc_ver_uc|quantity|total_price_paid
1|004740000001|1|1|8.5
2|004740000002|2|1|30
3|004740000003|1|1|3
3|004740000003|1|1|3
3|004740000009|1|1|2
4|004740000003|1|1|1
5|004740000004|1|1|9
5|004740000003|1|1|0""",
        "products.tsv": """\
upc|upc_ver_uc|upc_descr|product_module_code|brand_descr|multi|size1_amount
4740000001|1|RZR|8488|GILLETTE MACH3|1|1
4740000002|1|OLD|8487|GILLETTE SENSOR|1|5
4740000002|2|"CART|8487|GILLETTE MACH 3|2|8
4740000003|1|DSP|8556|BIC|1|5
4740000004|1|CART|8487|GILLETTE VENUS|1|4
4740000009|1|CAFÉ|1463|X|1|12""",
        "retailers.tsv": """retailer_code|channel_type
10|Drug Store
20|Warehouse Club
30|Dollar Store""",
    }
    read = run(tmp_path, {k: v.replace("|", "\t") for k, v in files.items()}, preset="nielsen")
    assert read("ingest/purchases").to_numpy().tolist() == [
        ["7", 0, "drug_grocery", "mach", True, 1],
        ["7", 2, "club", "mach", False, 16],
        ["8", 1, "drug_grocery", "disposable", False, 5],
    ]
    assert read("states/prices").groupby("pack")["price"].mean().tolist() == [8.5, 30, 3]
    assert len(read("ingest/households")) == 3
    files["panelists_2004.tsv"] = "Household_Cd|Projection_Factor\n7|300\n8|100"
    read = run(tmp_path, {k: v.replace("|", "\t") for k, v in files.items()}, preset="nielsen")
    assert read("states/starts")["weight"].tolist() == [1.5, 0.5, 1]


def test_the_iri_layout(tmp_path):
    head = "PANID WEEK UNITS OUTLET DOLLARS IRI_KEY COLUPC\n"
    files = {
        "blades_PANEL_GR_1114_1165.dat": head
        + "1 1116 1.0000001 GR 7.99 50 14740000002\n2 1115 1 GR 2 50 17033000003\n"
        + "2 1116 1 GR 2 50 99",
        "razors_PANEL_MA_1114_1165.DAT": (head + "1 1114 1 MA 6.5 60 14740000001").replace(
            " ", "\t"
        ),
        "trips1 jul08.csv": "PANID,WEEK,IRI_Key,MINUTE\n1,1116,50,3\n"
        "2,1115,50,4\n3,1114,50,5\n3,1115,70,5",
        "prod_blades.csv": """L2,L5,L9,SY,GE,VEND,ITEM
RAZORS,GILLETTE MACH3,+GLM3 RAZOR,0,1,47400,1
CARTRIDGES,GILLETTE MACH3,+GLM3 CART 4CT,0,1,47400,2
DISPOSABLE,BIC,+BIC DISP 10CT,0,1,70330,3""",
        "sales_1114.txt": """IRI_KEY WEEK SY GE VEND ITEM UNITS DOLLARS F
 50 1114 0 1 47400 2 10 80.0 NONE
 50 1115 0 1 47400 2 20 120.0 A""",
    }
    read = run(tmp_path, files, preset="iri")
    assert read("ingest/purchases").to_numpy().tolist() == [
        ["1", 0, "mass", "mach", True, 1],
        ["1", 2, "drug_grocery", "mach", False, 4],
        ["2", 1, "drug_grocery", "disposable", False, 10],
    ]
    assert read("states/prices").query("pack == 1")["price"].tolist() == [8, 6, 7]
    assert len(read("ingest/visits")) == 4


def test_iris_later_years_have_two_store_keys_a_static_list_and_other_names(tmp_path):
    bought = "".join(
        f"{who},{week},1,GK,5,50,{code}\n"
        for who in "123"
        for week, code in ((1425, 14740000001), (1426, 14740000002), (1427, 17033000003))
    )
    trips = "".join(
        f"{who},{week},{keys}\n"
        for who in "123"
        for week, keys in ((1425, "50,"), (1426, "9999879,50"), (1428, "9999879,50"))
    )
    files = {
        "blades_PANEL_GK_1374_1478.DAT": "PANID,WEEK,UNITS,OUTLET,DOLLARS,IRI_KEY,COLUPC\n"
        + bought,
        "trips8 may13.csv": "PANID,WEEK,IRI_KEY,IRI_Key2\n" + trips,
        "prod11_blades.csv": """L2,L5,L9,SY,GE,VEND,ITEM
RAZORS,GILLETTE MACH3,RAZOR,0,1,47400,1
CARTRIDGES,GILLETTE MACH3,CART 4CT,0,1,47400,2
DISPOSABLE,BIC,DISP 10CT,0,1,70330,3""",
        # Week 1426 ends year 6. Household 2 lacks year 7, and 3 failed a year that is not here.
        "static 1_12.csv": "PANID,make_static,year\n"
        "1,yes,6\n1,yes,7\n2,yes,6\n2,yes,8\n3,no,5\n3,yes,6\n3,yes,7",
    }
    visits = run(tmp_path, files, "ingest", preset="iri")("ingest/visits")
    assert visits.groupby("household_id")["week"].agg(list).to_dict() == {
        "1": [0, 1, 2, 3],
        "3": [0, 1, 2, 3],
    }
