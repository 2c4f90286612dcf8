import html
import json
import re
import shutil
import subprocess

import pandas as pd
import pytest
from click.testing import CliRunner

from pipeline import api
from pipeline.cli import main
from pipeline.errors import InputError, SettingsError
from pipeline.reporting.money import money
from pipeline.tables.text import read_toml
from pipeline.workflow.hashing import hash_folder
from pipeline.workflow.settings import flatten

MACHINE = "Machine <b>X</b> & </script> =1+1"
# Loads the report in a frame as wide as a phone, and moves each slider to each end.
DRIVER = """<iframe style="width: 360px; height: 640px" srcdoc="{page}" onload="
  const page = this.contentDocument, all = (s) => [...page.querySelectorAll('#what-if ' + s)];
  const state = () => ({{
    prices: all('output').map((e) => e.textContent), cells: all('dd').map((e) => e.textContent),
    band: all('#band-range')[0].getBoundingClientRect().width }});
  const found = {{ start: state(), shown: all('input').map((e) => e.offsetWidth) }};
  all('input').forEach((input, i) => {{
    input.value = i ? input.max : input.min; input.dispatchEvent(new Event('input')); }});
  found.moved = state();
  all('button')[0].click();
  found.today = state();
  found.overflow = page.documentElement.scrollWidth - page.documentElement.clientWidth;
  document.body.textContent = JSON.stringify(found);
"></iframe>"""


@pytest.fixture(scope="module")
def advised(sales, tmp_path_factory):
    folder = tmp_path_factory.mktemp("advise")
    sales.replace({"product": {"Machine X": MACHINE}}).to_csv(
        folder / "Export [1].csv", index=False
    )
    options = {"currency": "$", "out": folder / "out", "profile": "quick", "jobs": 1}
    return api.advise(folder / "Export [1].csv", "machine*", "Refill*", 200, 15, **options)


def test_the_tables_are_in_the_users_words(advised, sales):
    plan, value = advised.plan, advised.value.iloc[0]
    assert plan[["product", "role"]].head(2).to_numpy().tolist() == [
        [MACHINE, "durable"],
        ["Refill", "consumable"],
    ]
    assert plan["price"].between(plan["lower"], plan["upper"]).all()
    assert value["gain_low"] < value["gain"] < value["gain_high"]
    customers = advised.table("counterfactual", "customers")
    assert set(customers["customer_id"]) == set(sales["customer"].dropna())
    last = sales[sales["product"] == "Refill"].groupby("customer")["date"].max()
    active = customers.set_index("customer_id")["chance_active"]
    assert (
        active[last.index[last > "2024-06"]].mean()
        > 0.95
        > 0.3
        > active[last.index[last < "2022-06"]].mean()
    )


def test_the_page_is_whole_without_scripts_or_a_network(advised):
    page = advised.report.read_text(encoding="utf-8")
    assert MACHINE not in page
    assert not re.search(r'(src|href)="(?!data:|#)', page)
    still = html.unescape(re.sub(r"<script.*?</script>", "", page, flags=re.DOTALL))
    marks = [MACHINE, "90% band", "<dd>$", "A new owner is worth", "It was off by", "Price test:"]
    assert all(mark in still for mark in marks)
    assert re.findall(r'<h2 id="section-\d">(.*?)<', still)[:3] == [
        "Why",
        "How well it forecast",
        "The test to run next",
    ]
    assert "logit" not in still.partition('">For the analyst</h2>')[0]


def test_the_sliders_work_in_a_browser_at_phone_width(advised, tmp_path):
    browser = shutil.which("chromium")
    if browser is None:
        pytest.skip("chromium is not on the PATH")
    driver = tmp_path / "driver.html"
    page = html.escape(advised.report.read_text(encoding="utf-8"))
    driver.write_text('<meta charset="utf-8">' + DRIVER.format(page=page), encoding="utf-8")
    flags = ["--headless", "--no-sandbox", "--disable-gpu", "--disable-background-networking"]
    command = [
        browser,
        *flags,
        f"--user-data-dir={tmp_path}/profile",
        "--dump-dom",
        driver.as_uri(),
    ]
    printed = subprocess.run(
        command, capture_output=True, text=True, check=True, timeout=120
    ).stdout
    found = json.loads(html.unescape(re.search(r"<body>(.*)</body>", printed, re.DOTALL)[1]))
    plan, grid = advised.plan.head(2), advised.table("counterfactual", "what_if")
    assert found["start"]["prices"] == [money(price, "$") for price in plan["price"]]
    corner = grid.sort_values(["durable_price", "consumable_price"], ascending=[True, False]).iloc[
        0
    ]
    assert found["moved"]["prices"] == [money(plan["lower"][0], "$"), money(plan["upper"][1], "$")]
    assert found["moved"]["cells"][0] == money(corner["profit"], "$")
    assert money(corner["gain_low"], "$") in found["moved"]["cells"][2]
    assert found["today"]["cells"][0] == money(advised.value["status_quo"][0], "$")
    assert found["moved"]["band"] > found["today"]["band"] == 0
    assert min(found["shown"]) > 250
    assert found["overflow"] == 0


def test_another_file_sets_the_old_run_aside(advised, sales, tmp_path):
    out = shutil.copytree(advised.folder.parent, tmp_path / "out")
    other = advised.folder.parents[1] / "other.csv"
    sales.tail(-100).to_csv(other, index=False)
    with pytest.raises(SettingsError, match="--durable-cost"):
        api.advise(other, "Machine*", "Refill*", out=out, profile="quick", jobs=1)
    assert len(list(out.glob("shop/*/run-*/shop/report/index.html"))) == 1


def test_other_products_set_the_old_run_aside(advised, tmp_path, capsys):
    out = shutil.copytree(advised.folder.parent, tmp_path / "out")
    settings = {"products.durable": [], "products.consumable": "Mug"}
    api.run_stage("ingest", "shop", out=out, settings=settings, quiet=True)
    assert "held a run on other products" in capsys.readouterr().err
    (kept,) = out.glob("shop/set-aside/run-*/shop/report/index.html")
    assert kept.read_bytes() == advised.report.read_bytes()


def test_inspect_shows_the_reading_and_leaves_the_advice_alone(advised):
    out, file = advised.folder.parent, advised.folder.parents[1] / "Export [1].csv"
    before = hash_folder(advised.folder)
    result = CliRunner().invoke(main, ["inspect", str(file), "--out", str(out)])
    assert result.exit_code == 0, result.output
    marks = [
        "price = 'price'",
        "a free sample",
        f"now {advised.plan['current'][1]:>8.2f}",
        "went on to buy 'Refill'",
    ]
    assert [mark for mark in marks if mark not in result.output] == []
    page = (out / "inspect" / "Export-1-csv.html").read_text(encoding="utf-8")
    assert "<img" in page and MACHINE not in page and MACHINE in html.unescape(page)
    assert hash_folder(advised.folder) == before
    with pytest.raises(SettingsError, match="inspect only reads"):
        api.inspect(file, settings={"estimate.draws": 50})


def test_a_file_over_the_limit_is_refused_before_it_is_read(tmp_path, monkeypatch):
    monkeypatch.setattr("pipeline.tables.discover.MAX_TEXT_BYTES", 10)
    monkeypatch.setattr("pipeline.workflow.staleness.hash_file", None)
    (tmp_path / "sales.csv").write_text("Date,Price\n2024-01-01,1\n")
    with pytest.raises(InputError, match="above the limit of 10"):
        api.advise(tmp_path / "sales.csv", out=tmp_path / "out")


def test_init_follows_its_settings_and_writes_them_down(tmp_path):
    changes = {"simulate.customers": 300, "plan.bounds.consumable": [20, 30], "price.costs.Mug": 2}
    api.init("shop", tmp_path, settings=changes)
    assert pd.read_csv(tmp_path / "sales.csv")["Customer"].nunique() < 600
    assert flatten(read_toml(tmp_path / "settings.toml")).items() >= changes.items()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["nowhere.csv"], "no such file"),
        ([".", "--out", "results"], "read as parts"),
        ([".", "--data", "."], "Leave out --data"),
        ([".", "--durable-cost", "-1"], "not in the range"),
        (["sales.csv", "--cost", "Refill"], "write 'Refill' like"),
        (["sales.csv", "--tax", "VAT"], 'a rate such as "20%"'),
        (["sales.csv", "--set", "simulate.customers=500"], "would have no effect"),
        (["sales.csv", "--tax", "5%", "--set", "ingest.tax=7%"], "an option gives it too"),
    ],
)
def test_bad_requests_exit_with_2(arguments, words, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "sales.csv").touch()
    result = CliRunner().invoke(main, ["advise", *arguments])
    assert (result.exit_code, words in result.stderr) == (2, True)


def test_replicate_still_means_the_five_papers(monkeypatch, tmp_path):
    monkeypatch.setattr(api, "run_studies", lambda studies, options: [s.name for s in studies])
    assert api.replicate(out=tmp_path) == ["ebooks", "adoption", "rentals", "razors", "consoles"]
