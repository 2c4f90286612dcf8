"""The advice on data that our model did not make."""

import numpy as np
import pandas as pd

from examples import printers
from pipeline import api
from tests.test_docs import ROOT, run_commands


def shops_profit(printer, shift, last):
    """A customer's lifetime profit by the made-up shop's own rules, from the end of its data."""
    total, discount = 0.0, 0.85**0.25
    for heavy, share in ((0, 0.8), (1, 0.2)):
        owners = 0.0
        for quarter, price in enumerate([*printers.PRINTER_PRICE, *[printer] * 400], -6):
            pull = np.exp((70 - price) / 25)
            first = (1 - owners) * (0.03 + 0.07 * heavy) * pull
            sold, owners = first + owners * 0.02 * pull, owners + first
            bottles, cartridges = last["ebook"] + shift, last["print"]
            bottled = ((bottles - 4) * np.exp(1 - bottles / 6)).sum()
            other = ((cartridges - 7) * np.exp(1 - cartridges / 6)).sum()
            ink = owners * (2 + 5 * heavy) * (0.7 * bottled + 0.3 * other)
            ink += (1 - owners) * (1 + 5 * heavy) * other
            total += (quarter >= 0) * share * discount**quarter * (ink + sold * (price - 50))
    return total


def test_the_printer_shops_plan_earns_more_by_the_shops_own_rules(tmp_path):
    page = ROOT / "docs" / "studies" / "ebooks.md"
    printed = run_commands(page, tmp_path, after="## On your own products")
    assert printed.count("estimate: done") == 1
    assert "stale    setting price.ebook_wholesale changed" in printed
    out = tmp_path / "outputs/printers"
    assert pd.read_parquet(out / "ebooks/price/plan.parquet")["lower"].iloc[0] == 55

    settings = {"price.ebook_wholesale": 4.0, "plan.bounds.device": [49.5, 104.5]}
    api.run_stage("price", "ebooks", out=out, settings=settings, jobs=1, quiet=True)
    device, ink = pd.read_parquet(out / "ebooks/price/plan.parquet").iloc[:2].itertuples()
    prices = pd.read_parquet(out / "ebooks/states/book_prices.parquet").query("period == '2022Q4'")
    last = {name: rows["price"].to_numpy() for name, rows in prices.groupby("format")}
    planned = shops_profit(device.price, ink.price - ink.current, last)
    assert planned >= shops_profit(device.current, 0, last) > shops_profit(20, 0, last)


def test_the_thin_mop_sample_ends_in_keep_and_a_price_test(public_data, tmp_path):
    data = public_data("complete-journey-mops")
    options = {"data": data, "config": data / "settings.toml", "profile": "quick", "jobs": 1}
    ran = api.replicate("ebooks", out=tmp_path, quiet=True, **options)
    folder = tmp_path / "ebooks"
    assert "a weak prior decided" in " ".join(line for stage in ran for line in stage.summary)
    assert set(pd.read_parquet(folder / "price/plan_value.parquet")["advice"]) == {"keep"}
    plan = pd.read_parquet(folder / "price/plan.parquet")
    assert plan["price"].equals(plan["current"])
    assert (pd.read_parquet(folder / "price/price_test.parquet")["customers"] > 100).all()
    page = (folder / "report/index.html").read_text()
    assert "a weak prior decided" in page and "Price test: for 3 months" in page
