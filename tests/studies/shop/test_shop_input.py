import numpy as np
import pandas as pd
import pytest

from pipeline.errors import InputError, SettingsError
from pipeline.studies.shop.data import packs
from pipeline.studies.shop.data.prices.promotions import regular_prices


@pytest.fixture(scope="module")
def plain(run, sales):
    return run(sales)("states/series")


def same_series(found, plain):
    columns = ["units", "guest_units", "regular", "depth", "covered"]
    pd.testing.assert_frame_equal(found[columns], plain[columns], atol=2e-3, rtol=0)


def concerns(read):
    return read("ingest/concerns").groupby("check")["message"].agg(" ".join)


def test_spaces_around_headers_do_not_pass_for_the_delimiter(run, sales, plain):
    headers = [" Order date ", " Customer ", " Product ", " Quantity ", " Unit price "]
    same_series(run(sales.set_axis(headers, axis=1))("states/series"), plain)


@pytest.mark.parametrize("header", ["Umsatz", "price"])
def test_line_totals_are_told_from_unit_prices(run, sales, plain, header):
    lines = sales.assign(price=sales["price"] * sales["quantity"])
    lines.columns = ["Sold on", "LoyaltyCard", "Artikel", "Menge", header]
    same_series(run(lines)("states/series"), plain)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda s: s.drop(columns="price"), "No column gives the price"),
        (lambda s: s.rename(columns={"date": "Due time"}), "No column gives the date"),
        (
            lambda s: s.rename(columns={"price": "Old price"}).assign(NewPrice=1),
            "may be 'Old price' or",
        ),
        (lambda s: s[s["date"] < "2022-01-20"], "3 weeks, where 6 are needed"),
        (lambda s: s.assign(price=0), "no sale at a price above zero"),
    ],
)
def test_a_file_that_cannot_serve_is_told_what_it_lacks(run, sales, change, words):
    with pytest.raises(InputError, match=words):
        run(change(sales.head(4000)))


def test_without_patterns_the_likely_pair_is_offered(run, sales):
    with pytest.raises(SettingsError, match=r"--durable 'Machine X' .* --consumable Refill "):
        run(sales, products__durable=[], products__consumable=[])
    with pytest.raises(SettingsError, match="Did you mean 'Refill'"):
        run(sales, products__consumable="Refil")
    with pytest.raises(SettingsError, match="matches both"):
        run(sales, products__consumable="*i*")


def test_refunds_samples_and_bulk_buyers_are_counted_and_change_nothing(run, sales, plain):
    some = sales.query("product == 'Refill' and quantity > 0 and price > 0").dropna().iloc[::40]
    traders = some.assign(customer=[f"T{i % 60}" for i in range(len(some))], quantity=150)
    extra = [some, some.assign(quantity=-some["quantity"]), some.assign(price=0), traders]
    read = run(pd.concat([sales, *extra]))
    same_series(read("states/series"), plain)
    assert read("ingest/customers").query("bulk")["customer_id"].str.match("T").sum() == 60
    assert "bulk buyers" in concerns(read)["extreme_customers"]
    assert (read("ingest/dropped")["rule"].str.contains("free sample")).sum() >= len(some)


def test_stray_dates_and_overlapping_parts_are_named_and_change_nothing(run, sales, plain):
    typo = sales.head(1).assign(date=pd.Timestamp("2032-01-01"))
    parts = [
        sales[sales["date"] < "2023-09-01"],
        pd.concat([sales[sales["date"] >= "2023-01-01"], typo]),
    ]
    read = run(parts)
    same_series(read("states/series"), plain)
    assert {"stray_dates", "overlapping_parts"} <= set(concerns(read).index)


def test_gaps_a_partial_last_month_and_a_slipped_decimal_leave_the_estimate_alone(run, sales):
    date = sales["date"]
    cents = sales["price"].mask(date.between("2022-03-01", "2022-03-31"), sales["price"] * 100)
    read = run(
        sales.assign(price=cents)[
            ~date.between("2023-02-01", "2023-04-15") & (date <= "2024-06-10")
        ],
        "estimate",
    )
    covered = read("states/series").query("role == 'consumable'").set_index("period")["covered"]
    assert covered[["2023-01", "2023-02", "2023-04", "2024-06"]].tolist() == pytest.approx(
        [1, 0, 0.5, 1 / 3], abs=0.04
    )
    assert "2023-02-01 to 2023-04-15" in concerns(read)["empty_periods"]
    assert "2022-03" in concerns(read)["price_jumps"]
    whole = run(sales, "estimate")
    ours, theirs = (
        r("estimate/estimates").set_index("parameter").loc["consumable.elasticity"]
        for r in (read, whole)
    )
    assert ours["estimate"] == pytest.approx(theirs["estimate"], abs=2 * theirs["std_error"])
    assert read("estimate/market")["active"][0] == pytest.approx(
        whole("estimate/market")["active"][0], rel=0.06
    )


def test_the_plan_ignores_the_unit_of_money_row_order_ids_and_parts(run, sales):
    rng = np.random.default_rng(0)
    ids = sales["customer"].dropna().unique()
    other = sales.assign(
        price=sales["price"] * 100,
        customer=sales["customer"].map(
            dict(zip(ids, rng.permutation(len(ids)).astype(str), strict=True))
        ),
    ).sample(frac=1, random_state=0)
    costs = {"price__durable_cost": 20_000, "price__consumable_cost": 1500}
    ours, theirs = run(sales, "price"), run([other[:5000], other[5000:]], "price", **costs)
    for table, columns in (
        ("plan", ["current", "best_guess"]),
        ("plan_value", ["gain", "gain_low"]),
    ):
        expected = 100 * ours(f"price/{table}")[columns].to_numpy()
        assert theirs(f"price/{table}")[columns].to_numpy() == pytest.approx(expected, rel=1e-3)


def test_a_shift_between_packs_moves_no_price(run, sales, plain):
    """Large packs are a fifth cheaper by the piece, and all but vanish in the second year."""
    pack = sales["product"] == "Refill 3-pack"
    lines = sales.assign(price=sales["price"].mask(pack, 0.8 * sales["price"]))
    lines = lines[~(pack & (sales["date"] > "2023") & (sales.index % 5 > 0))]
    read = run(lines)
    assert read("states/series")["regular"].to_numpy() == pytest.approx(plain["regular"], rel=0.005)
    assert read("states/products")["size"].tolist() == [1, 1, 3]
    assert 0.97 < read("states/roles")["realised"][1] < 1


def test_packs_with_no_stated_size_count_by_price_or_by_the_settings(run, sales):
    lines = sales.replace({"product": {"Refill 3-pack": "Refill [large]"}})
    chosen = {"products__consumable": ["refill", "Refill [large]"]}
    assert run(lines, **chosen)("states/products")["size"][2] == pytest.approx(3, 0.01)
    assert (
        run(lines, **chosen, products__sizes={"refill [LARGE]": 4})("states/products")["size"][2]
        == 4
    )


@pytest.mark.parametrize(
    ("name", "pieces"),
    [
        ("Pods 12 ct", 12),
        ("Ink x3", 3),
        ("Box of 24", 24),
        ("Twin blades", 2),
        ("Ink 305XL 1.5 l", 0),
        ("Max 2", 0),
    ],
)
def test_pieces_are_read_from_a_name(name, pieces):
    assert np.nan_to_num(packs.pieces(name)) == pieces


@pytest.mark.parametrize(
    ("paid", "regular"),
    [
        ("10 10 8 10 10 10 12 12 12 12 9.6 12", "10 " * 6 + "12 " * 6),
        ("10 10 8 10 10 10 10 10 10 10 8 8", "10 " * 12),
        ("10 10 10 10 10 10 10 10 10 10 8 8", "10 " * 10 + "8 8"),
        ("10 8 10 10 10 8 7 7 7 7 7 7", "10 " * 6 + "7 " * 6),
        ("10 8 10 10 10 10 9.6 12 12 12 12 12", "10 " * 6 + "12 " * 6),
        ("10 8 10 10 8 8 8 10 10 10 10 10", "10 " * 12),
    ],
)
def test_promotions_are_told_from_regular_prices(paid, regular):
    found = np.exp(regular_prices(np.log(np.array(paid.split(), float)), 2))
    assert found == pytest.approx(np.array(regular.split(), float))


@pytest.mark.parametrize(("frequency", "unit"), [("W", "week"), ("M", "month"), ("Q", "quarter")])
def test_dates_that_mark_periods_set_the_period(run, sales, frequency, unit):
    lines = sales.assign(date=sales["date"].dt.to_period(frequency).dt.end_time.dt.normalize())
    periods = run(lines, "ingest")("ingest/periods")
    assert periods["unit"][0] == unit
    assert (periods["consumable"][1:-1] == 1).all()
