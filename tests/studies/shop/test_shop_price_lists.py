"""Price lists, and one product under several names."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from pipeline.errors import SettingsError
from pipeline.studies.shop.data.export import draw_export
from pipeline.studies.shop.data.world import draw_shop
from tests.studies.shop.till import MACHINE, REFILL, RISE, assert_read_as, till

LINES = till()
LATE, IS_REFILL = LINES["Date"] >= RISE, LINES["Product"] == "Refill"
# A share of the customers that grows from a tenth to most.
GROWING = LINES["Customer"] * 37 % 100 < 10 + 60 * LINES.index / len(LINES)


def lists(found, product="Refill"):
    rows = found.states["price_lists"].query("product == @product")
    return dict(zip(rows["price_list"], rows["current"], strict=True))


def index(found):
    prices = found.states["series"].query("role == 'consumable'")["price_index"]
    return (prices / prices.iloc[-1]).tolist()


@pytest.mark.parametrize(
    ("cheap", "columns", "expected"),
    [
        (GROWING, {"Kanal": np.where(GROWING, "App", "Web")}, ["Kanal: Web", "Kanal: App"]),
        (
            GROWING,
            {"Customer": LINES["Customer"].mask(GROWING)},
            ["with a customer id", "no customer id"],
        ),
        (LINES["Quantity"] > 2, {}, ["under 3 items", "3 items or more"]),
        (GROWING, {"Colour": LINES.index % 3}, ["higher price", "15% lower"]),
    ],
)
def test_a_shift_between_lists_is_no_price_change(read, cheap, columns, expected):
    kept = np.where(cheap & IS_REFILL, 0.85, 1)
    found = read(
        LINES.drop(columns="Order").assign(Price=(LINES["Price"] * kept).round(2), **columns)
    )
    assert lists(found) == dict(zip(expected, [24, 20.4], strict=True))
    assert_read_as(found, LINES, kept)
    assert index(found) == pytest.approx(np.array(REFILL) / 24, abs=0.003)
    assert lists(found, "Machine") == {"all": 240}


def test_subscribers_who_keep_their_price_leave_the_rise_to_the_others(read):
    held = IS_REFILL & (LINES["Customer"] % 4 == 0)
    found = read(LINES.assign(Price=LINES["Price"].mask(held, 17.0)))
    assert list(lists(found).values()) == [24, 17]
    assert found.states["series"]["regular"].tolist() == MACHINE + REFILL
    assert index(found)[0] == pytest.approx(1.2**-0.75, abs=0.02)


def test_a_list_that_opens_later_is_no_price_cut(read):
    cheap = GROWING & IS_REFILL & (LINES["Date"] > "2024-02-10")
    found = read(LINES.assign(Price=LINES["Price"].mask(cheap, 0.75 * LINES["Price"])))
    assert index(found) == pytest.approx(np.array(REFILL) / 24, abs=0.003)


def test_a_change_in_a_minor_list_is_no_evidence_on_a_price_that_never_moved(read):
    price = np.where(LINES["Customer"] % 5 == 0, np.where(LATE, 40, 30), 20)
    found = read(LINES.assign(Price=LINES["Price"].mask(IS_REFILL, price)))
    assert found.states["roles"]["unmoved"].tolist() == ["", "never moved"]


def test_odd_coupons_make_no_list_and_move_no_price(read):
    rng = np.random.default_rng(0)
    kept = np.where(rng.random(len(LINES)) < 0.3, rng.uniform(0.6, 0.97, len(LINES)), 1)
    found = read(LINES.assign(Price=(LINES["Price"] * kept).round(2)))
    assert lists(found) == {"all": 24}
    assert found.states["series"]["regular"][24:].tolist() == REFILL


def test_a_named_column_gives_a_list_for_each_value(read):
    lines = LINES.assign(Store=LINES["Customer"] % 3)
    assert lists(read(lines)) == {"all": 24}
    assert set(lists(read(lines, ingest__price_lists="store"))) == {f"Store: {n}" for n in range(3)}
    with pytest.raises(SettingsError, match="Did you mean 'Store'"):
        read(lines, ingest__price_lists="Stroe")


def test_todays_price_is_that_of_the_last_lines(read):
    last_week = IS_REFILL & (LINES["Date"] >= "2024-12-24")
    roles = read(LINES.assign(Price=LINES["Price"].mask(last_week, 25.99))).states["roles"]
    assert roles["current"].tolist() == [240, 25.99]
    roles = read(LINES.assign(Price=LINES["Price"].mask(last_week, 19.2))).states["roles"]
    assert roles[["current", "promoted_at"]].iloc[1].tolist() == pytest.approx([24, 19.2])


def test_totals_by_store_find_the_zones_and_allow_for_stores_that_are_missing(read):
    weeks = pd.date_range("2023-01-02", periods=60, freq="7D")
    rows = pd.MultiIndex.from_product([weeks, range(10), ["Machine", "Refill"]])
    rows = rows.to_frame(False, ["Week", "Store", "Product"]).assign(Units=50)
    week, store = (rows["Week"] - weeks[0]).dt.days // 7, rows["Store"]
    regular = np.where(store < 6, 3.0, 3.5) + 0.5 * (week >= 40)
    found = read(
        rows.assign(Price=np.where(week % 5 == 2, 2.0, regular))[(week != 9) | (store > 2)]
    )
    assert list(lists(found).values()) == [3.5, 4]
    series = found.states["series"].query("role == 'consumable'")
    assert series["regular"].tolist() == [3] * 40 + [3.5] * 20
    assert series["covered"].tolist() == pytest.approx([1] * 9 + [0.7] + [1] * 50)


@pytest.mark.parametrize(
    ("columns", "name", "guess"),
    [
        ({"Product": LINES["Product"].mask(LATE, LINES["Product"].str.upper())}, "Refill", False),
        ({"SKU": LINES["Product"].str[:2] + np.where(LATE, "-2", "-1")}, "Refill", False),
        (
            {
                "SKU": LINES["Product"].str[:2],
                "Product": LINES["Product"].mask(LATE & IS_REFILL, "Pods"),
            },
            "Pods",
            False,
        ),
        (
            {"Product": LINES["Product"].mask(LATE, LINES["Product"] + " (new)")},
            "Refill (new)",
            True,
        ),
        ({"Product": LINES["Product"].mask(LATE & IS_REFILL, "Coffee pods")}, "Coffee pods", True),
    ],
)
def test_a_new_name_or_code_on_the_day_of_a_rise_keeps_the_rise(read, columns, name, guess):
    found = read(LINES.assign(**columns))
    assert_read_as(found, LINES)
    assert found.states["roles"]["product"][1] == name
    assert ("as a guess" in found.warnings) == guess


def test_a_smaller_pack_at_the_old_price_is_a_rise_and_a_model_number_is_no_pack(read):
    names = {
        "Refill": np.where(LATE, "Refill 10-pack", "Refill 12-pack"),
        "Machine": np.where(LATE, "Machine X2", "Machine"),
    }
    product = np.select([LINES["Product"] == name for name in names], list(names.values()), "Mug")
    found = read(LINES.assign(Product=product, Price=LINES["Price"].mask(IS_REFILL, 24.0)))
    assert found.states["series"]["regular"].tolist() == MACHINE + REFILL


def test_the_user_can_part_a_guess_or_link_what_was_not(read):
    renamed = LINES.assign(Product=LINES["Product"].mask(LATE & IS_REFILL, "Refill Eco"))
    assert len(read(renamed, products__apart="*eco").states["products"]) == 3
    mixed = LINES.assign(Product=LINES["Product"].mask(GROWING & IS_REFILL, "Pods"))
    assert_read_as(read(mixed, products__renamed={"Pods": "Refill"}), LINES)


def test_variations_that_share_a_code_are_different_products(read):
    large = IS_REFILL & (LINES.index % 3 == 0)
    lines = LINES.assign(
        Price=LINES["Price"] * np.where(large, 2.5, 1), SKU=LINES["Product"].str[:2]
    )
    found = read(lines.assign(Variant=np.where(large, "3 pack", "Default Title")))
    rows = found.states["price_lists"][["product", "size", "family", "current"]]
    assert rows.to_numpy().tolist()[1:] == [
        ["Refill", 1, "Refill", 24],
        ["Refill - 3 pack", 3, "Refill", 60],
    ]


@pytest.mark.parametrize("spread", [0, 0.3])
def test_many_slow_sellers_show_their_common_changes_on_the_day(read, spread):
    flavour = np.random.default_rng(0).integers(150, size=len(LINES))
    names = LINES["Product"].mask(IS_REFILL, "Refill no" + flavour.astype(str))
    price = LINES["Price"] * np.where(IS_REFILL, 1 + spread * flavour / 150, 1)
    found = read(LINES.assign(Product=names, Price=price.round(2)))
    assert index(found) == pytest.approx(np.array(REFILL) / 24, abs=0.004)
    assert found.states["series"]["depth"][24 + 9] == pytest.approx(-np.log(0.8), abs=0.02)


@cache
def made_up(features):
    shop = draw_shop(7, 24, features)
    return shop, draw_export(shop, 2500, np.random.default_rng(0)).sales


FORMS = {
    "shuffled": lambda s: s.sample(frac=1, random_state=0),
    "in capitals later": lambda s: s.assign(
        Product=s["Product"].astype(str).mask(s["Order date"] > "2023-03", s["Product"].str.upper())
    ),
    "with a discount": lambda s: s.assign(Discount=0.1 * (np.arange(len(s)) % 3 == 0)),
    "with unpaid orders": lambda s: pd.concat(
        [s.assign(Status="Paid"), s.iloc[::9].assign(Status="Pending payment", Quantity=2)]
    ),
    "with a noise column": lambda s: s.assign(Till=np.arange(len(s)) % 7),
    "without customers": lambda s: s.drop(columns="Customer"),
    "without its channel": lambda s: s.drop(columns="Channel", errors="ignore"),
}


@settings(max_examples=12, deadline=None, derandomize=True, database=None, phases=[Phase.generate])
@given(
    features=st.frozensets(st.sampled_from(["price_lists", "subscribers", "renames", "costs"])),
    forms=st.lists(st.sampled_from(list(FORMS)), unique=True, max_size=4),
)
def test_one_shop_in_many_forms_has_one_price_history(read, features, forms):
    shop, sales = made_up(features)
    for form in forms:
        sales = FORMS[form](sales)
    series = read(sales).states["series"]
    for j, role in enumerate(("durable", "consumable")):
        own = series[series["role"] == role]
        regular, cut = shop.regular[shop.earlier :, j], shop.cut[shop.earlier :, j]
        for column in ("regular", "price_index"):
            assert (own[column] / own[column].iloc[-1]).tolist() == pytest.approx(
                regular / regular[-1], 0.012
            )
        assert own["depth"].tolist() == pytest.approx(-np.log1p(-cut), abs=0.03)
