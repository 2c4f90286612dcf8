"""Files made by rules of thumb, with other consoles, dates and units than the paper's."""

import numpy as np
import pandas as pd
import pytest

from pipeline import api
from pipeline.errors import InputError

LAUNCH = {"Nova": 3, "Orbit <b>": 0, "Pico": 8, "Quark": 5}
MONTHS = pd.period_range("2013-03", periods=34, freq="M").astype(str)


def tables(count=2):
    rng, hardware, software, titles = np.random.default_rng(0), [], [], []
    launch = dict(list(LAUNCH.items())[:count])
    for name, first in launch.items():
        for t in range(first, len(MONTHS)):
            price = round(4000 - 30 * t + rng.normal(0, 200))
            hardware.append(
                (MONTHS[t], name, round(np.exp(12 - price / 1000 + rng.normal(0, 0.1))), price)
            )
    for k in range(90):
        first, size = k % 30, rng.normal(5, 0.5)
        on = [name for name in launch if launch[name] <= first and rng.random() < 0.7]
        titles.append((f"Game {k}", MONTHS[first], on[0] if len(on) == 1 and k % 2 else ""))
        for name in on:
            for t in range(first, min(first + 9, len(MONTHS))):
                price = round(500 - 20 * (t - first) + rng.normal(0, 20))
                units = np.exp(size - 0.3 * (t - first) + rng.normal(0, 0.2))
                software.append((MONTHS[t], f"Game {k}", name, int(units) + 1, price))
    return {
        "hardware": pd.DataFrame(hardware, columns=["month", "console", "units", "price"]),
        "software": pd.DataFrame(software, columns=["month", "title", "console", "units", "price"]),
        "titles": pd.DataFrame(titles, columns=["title", "release_month", "tied_console"]),
        "market": pd.DataFrame({"month": MONTHS, "households": 4_000_000}),
    }


def run(stage, folder, files, settings=None):
    (folder / "data").mkdir(exist_ok=True)
    for name, table in files.items():
        table.sample(frac=1, random_state=0).to_csv(folder / "data" / f"{name}.csv", index=False)
    options = {"profile": "quick", "jobs": 1, "quiet": True, "settings": settings or {}}
    api.run_stage(stage, "consoles", data=folder / "data", out=folder / "out", **options)
    return lambda name: pd.read_parquet(folder / "out" / "consoles" / f"{name}.parquet")


@pytest.mark.parametrize(("count", "stage"), [(2, "report"), (4, "price")])
def test_consoles_dates_and_units_follow_the_files(tmp_path, count, stage):
    settings = {
        "model.types": 3,
        "counterfactual.draws": 0,
        "estimate.fixed": {"discount": 0.9, "taste_sd": 0.5, "complementarity": -1.0},
        "robustness.specifications": ["i", "v", "vi", "vii", "viii", "releases"],
    }
    read = run(stage, tmp_path, tables(count), settings)
    prices = read("price/prices")
    assert list(prices["product"].unique())[:2] == ["orbit <b>", "nova"]
    assert (prices["product"].nunique(), prices["period"].max()) == (count, "2015-12")
    slope = read("estimate/estimates").set_index("parameter")["estimate"]["hardware.price"]
    assert -0.002 < slope < -0.0003
    if stage == "report":
        report = tmp_path / "out/consoles/report"
        page = (report / "index.html").read_text(encoding="utf-8")
        assert "orbit &lt;b&gt;" in page
        assert " ps2" not in page.lower()
        assert not (report / "scorecard.parquet").exists()
        assert read("robustness/fits")["objective"].notna().all()


def spoiled(fault):
    """The third of a title's nine months gets the fault."""
    files = tables()
    if fault == "gaps":
        files["software"] = files["software"].drop(index=2)
    else:
        files["software"].loc[2, "units"] = 0 if fault == "zero_sales" else 10**6
    return files


@pytest.mark.parametrize("fault", ["zero_sales", "gaps", "excess_sales"])
def test_a_fault_names_its_rows_and_the_remedy(tmp_path, fault):
    with pytest.raises(
        InputError, match=rf"(?s)software.csv.*line \d+: 'Game \d+'.*ingest.{fault}"
    ):
        run("ingest", tmp_path, spoiled(fault))


@pytest.mark.parametrize(
    ("fault", "settings", "lost"),
    [
        ("zero_sales", {"ingest.zero_sales": "floor"}, 0),
        ("zero_sales", {"ingest.zero_sales": "drop", "ingest.gaps": "truncate"}, 7),
        ("gaps", {"ingest.gaps": "fill"}, 0),
        ("excess_sales", {"ingest.excess_sales": "truncate"}, 7),
        ("excess_sales", {"ingest.excess_sales": "drop"}, 9),
    ],
)
def test_a_chosen_repair_is_made_and_recorded(tmp_path, fault, settings, lost):
    read = run("states", tmp_path, spoiled(fault), settings)
    kept = read("states/software")
    assert len(kept) == len(tables()["software"]) - lost
    assert (kept[["units", "price"]] > 0).all(axis=None)
    assert (kept.groupby(["k", "j"])["t"].diff().dropna() == 1).all()
    assert (read("ingest/dropped")["table"] == "software").sum() == lost
    assert read("ingest/cleaning").query("table == 'software'")["rows"].sum() == max(lost, 1)


@pytest.mark.parametrize(
    ("table", "change", "message"),
    [
        ("hardware", lambda t: t.drop(index=5), "the month before is missing"),
        ("hardware", lambda t: t.iloc[:-1], "end before the others"),
        ("market", lambda t: t.assign(households=4000), "reach the number of households"),
        ("titles", lambda t: t.assign(release_month="2014-01"), "sells before its release"),
        ("titles", lambda t: t.assign(release_month=2013), "not months"),
        ("software", lambda t: t.assign(price=0), "without a positive price"),
    ],
)
def test_impossible_input_is_refused(tmp_path, table, change, message):
    files = tables()
    with pytest.raises(InputError, match=message):
        run("ingest", tmp_path, files | {table: change(files[table])})
