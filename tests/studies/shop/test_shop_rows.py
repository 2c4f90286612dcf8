"""Columns that change the meaning of others, and rows that are not what they seem."""

import numpy as np
import pandas as pd
import pytest

from pipeline.errors import InputError
from tests.studies.shop.till import RISE, assert_read_as, till

LINES = till()
BARE = LINES.drop(columns="Order")
GROSS, LATE = LINES["Price"] * LINES["Quantity"], LINES["Date"] >= RISE
# Most customers have a fifth off, so the commonest price paid is not the list price.
RATE = np.where(LINES["Customer"] % 10 < 7, 0.2, 0.0)
PAID = (GROSS * (1 - RATE)).round(2)
BACK = LINES.iloc[::12].assign(Order=lambda rows: rows.index + 10**6)
LATER = (BACK["Date"] + pd.Timedelta(days=3)).clip(upper=LINES["Date"].max())
REFUNDS = BACK.assign(Quantity=-BACK["Quantity"], Date=LATER)


@pytest.mark.parametrize(
    "columns",
    [
        {"Sales": PAID, "Discount": RATE},
        {"Sales": PAID, "Discount": 100 * RATE},
        {"Sales": PAID, "Discount": GROSS - PAID},
        {"Sales": GROSS, "Discount": PAID - GROSS},
        {"Price": LINES["Price"], "Discount": RATE},
        {"Price": LINES["Price"], "Discount": np.where(RATE, "20%", "")},
        {"Price": LINES["Price"], "Discount %": 100 * RATE},
        {"Price": LINES["Price"], "Discount": GROSS - PAID},
        {"Price": LINES["Price"] * (1 - RATE), "Discount": LINES["Price"] * RATE},
        {"Price": LINES["Price"] * (1 - RATE), "Total": PAID, "Discount": GROSS - PAID},
        {"Price": LINES["Price"], "Total": PAID},
        {"Price": LINES["Price"], "Total": (1.1 * PAID).round(2), "Tax": (0.1 * PAID).round(2)},
        {"Gross sales": GROSS, "Net sales": PAID},
        {
            "Price": LINES["Price"],
            "Discount": (GROSS - PAID).groupby(LINES["Order"]).transform("sum"),
        },
    ],
)
def test_the_regular_price_is_before_discounts_and_the_revenue_after(read, columns):
    assert_read_as(read(LINES.drop(columns="Price").assign(**columns)), LINES, 1 - RATE)


@pytest.mark.parametrize("off", [1, 5])
def test_a_fixed_sum_off_is_money_and_no_rate(read, off):
    discount = off * (LINES.index % 3 == 0)
    assert_read_as(read(BARE.assign(Discount=discount)), LINES, 1 - discount / GROSS)


def test_a_sitewide_code_is_a_promotion_and_more_coupon_users_are_not(read):
    october = LINES["Date"].dt.strftime("%Y-%m") == "2023-10"
    promoted = october & (LINES["Product"] == "Refill")
    coupon = (LINES["Customer"] % 100 < 100 * LINES.index / len(LINES)) & ~promoted
    full = LINES["Price"].mask(promoted, 20.0)
    lines = LINES.assign(Price=full, Discount=np.select([promoted, coupon], [0.2, 0.02]))
    assert_read_as(read(lines), LINES, 1 - 0.02 * coupon)


def test_a_column_that_cannot_be_read_is_named_and_stops_nothing(read):
    found = read(LINES.assign(Discount="SUMMER", Notes=[[1]] * len(LINES)))
    assert_read_as(found, LINES)
    assert "'Discount' is not used: not a number" in found.warnings


@pytest.mark.parametrize(
    ("columns", "settings", "kept"),
    [
        ({}, {"ingest__tax": "20%"}, 1 / 1.2),
        ({"VAT": (GROSS / 6).round(2)}, {}, 1 / 1.2),
        ({"VAT": (GROSS / 6).round(2)}, {"ingest__tax": 0}, 1),
        ({"Tax": (GROSS * 0.07).round(2)}, {}, 1),
        ({"VAT rate": "19%", "Tax included": "yes"}, {}, 1 / 1.19),
    ],
)
def test_tax_is_no_revenue_and_the_price_stays_the_one_on_the_shelf(read, columns, settings, kept):
    assert_read_as(read(BARE.assign(**columns), **settings), LINES, kept)


def test_a_tax_rate_alone_asks_whether_prices_include_it(read):
    assert "--tax 20%" in read(BARE.assign(VAT=20)).warnings


def test_item_cost_is_the_price_only_where_there_is_no_other(read):
    assert_read_as(read(BARE.rename(columns={"Price": "Item Cost"})), LINES)
    for cost in ({"Item Cost": 12}, {"COGS": 12 * LINES["Quantity"]}):
        found = read(BARE.assign(**cost))
        assert_read_as(found, LINES)
        assert found.states["price_lists"]["log_cost"].tolist() == [12, 12]


@pytest.mark.parametrize("numbered", [True, False])
@pytest.mark.parametrize(
    ("sale", "refund"),
    [
        ("Completed", REFUNDS.assign(Status="Refunded")),
        ("Completed", REFUNDS.assign(Status="Completed")),
        ("Refunded", REFUNDS.assign(Status="Completed")),
        ("Refunded", REFUNDS.assign(Status="Refunded")),
        ("Refunded", None),
        ("Completed", BACK.assign(Status="Refund", Date=LATER)),
        ("Completed", BACK.assign(Status="Completed", Price=-BACK["Price"], Date=LATER)),
    ],
)
def test_a_refund_in_any_form_comes_off_once(read, sale, refund, numbered):
    lines = pd.concat([LINES.assign(Status="Completed"), BACK.assign(Status=sale), refund])
    assert_read_as(read(lines if numbered else lines.drop(columns="Order")), LINES)


def test_refunds_in_a_column_or_under_the_same_order_come_off_too(read):
    lines = pd.concat([LINES, BACK])
    returned = np.r_[np.zeros(len(LINES)), BACK["Quantity"]]
    assert_read_as(read(lines.assign(**{"Quantity refunded": returned})), LINES)
    assert_read_as(read(lines.assign(**{"Refunded amount": returned * lines["Price"]})), LINES)
    twice = pd.concat([lines.assign(Status="Paid"), BACK.assign(Status="Refunded")])
    assert_read_as(read(twice), LINES)


@pytest.mark.parametrize(
    ("header", "stands", "does_not"), [("Returned", "No", "Yes"), ("State", "Complete", "Canceled")]
)
def test_a_flag_or_a_status_under_any_header_takes_lines_out(read, header, stands, does_not):
    lines = pd.concat([LINES.assign(**{header: stands}), BACK.assign(**{header: does_not})])
    assert_read_as(read(lines), LINES)


def test_an_unused_column_that_may_change_what_was_paid_is_a_warning(read):
    found = read(LINES.assign(**{"Loyalty rebate": RATE, "Promo code": "X"}))
    assert found.warnings.startswith("sales: 'Loyalty rebate' may change what was paid")


def test_money_given_back_without_goods_lowers_revenue_and_not_units(read):
    some = LINES.query("Product == 'Machine'").iloc[::5]
    found = read(pd.concat([LINES, some.assign(Quantity=0, Price=-30.0)]))
    machines = LINES["Product"] == "Machine"
    assert_read_as(found, LINES, 1 - machines * 30 * len(some) / GROSS[machines].sum())


def test_a_status_that_is_not_understood_is_named_and_can_be_mapped(read):
    lines = pd.concat([LINES.assign(Status="Paid"), BACK.assign(Status="Parked")])
    assert f"not understood count as sales: 'parked' ({len(BACK)} rows)" in read(lines).warnings
    assert_read_as(read(lines, input__values__sales__status={"parked": "cancelled"}), LINES)


@pytest.mark.parametrize("who", [3, 1])
def test_prepaid_deliveries_are_sales_at_their_share_of_the_bill(read, who):
    """Some customers, or all, pay for three refills at a time."""
    lines = BARE.assign(Quantity=1)
    prepaid = lines[(lines["Product"] == "Refill") & (lines["Customer"] % who == 0)]
    turn = prepaid.groupby("Customer").cumcount()
    lines.loc[prepaid.index, "Price"] = 3 * prepaid["Price"] * (turn % 3 == 0)
    found = read(lines)
    series = found.states["series"].query("role == 'consumable'")
    assert series["units"].sum() == pytest.approx((lines["Product"] == "Refill").sum(), 0.002)
    assert series["regular"].tolist() == [20] * 18 + [24] * 6
    assert found.states["roles"]["realised"][1] == pytest.approx(1, abs=0.08)


def test_a_stock_out_across_two_months_is_unobserved(read):
    out = (LINES["Product"] == "Refill") & LINES["Date"].between("2024-03-17", "2024-04-15")
    found = read(LINES[~out])
    covered = found.states["series"].set_index(["role", "period"])["covered"]
    assert covered["consumable"]["2024-02":"2024-05"].tolist() == pytest.approx(
        [1, 0.5, 0.5, 1], abs=0.06
    )
    assert (covered["durable"] == 1).all()
    assert "did not sell from 2024-03-17 to 2024-04-15" in found.warnings


@pytest.mark.parametrize(
    ("old", "rate", "settings"),
    [("BGN", 1.95583, {}), ("GBP", 0.8, {"ingest__exchange_rates": {"gbp": 1.25}})],
)
def test_earlier_prices_are_converted_after_a_change_of_currency(read, old, rate, settings):
    price = LINES["Price"].where(LATE, (LINES["Price"] * rate).round(2))
    found = read(LINES.assign(Price=price, Currency=np.where(LATE, "EUR", old)), **settings)
    assert_read_as(found, LINES)
    assert found.states["roles"]["currency"][0] == "EUR"


def test_an_unknown_exchange_rate_is_guessed_from_prices_and_says_so(read):
    early = LINES["Date"] < "2024-03-01"
    lines = LINES.assign(Price=LINES["Price"].mask(early, LINES["Price"] * 7))
    found = read(lines.assign(Currency=np.where(early, "DKK", "USD")))
    assert_read_as(found, LINES)
    assert "guessed to be 0.1429 USD" in found.warnings


@pytest.mark.parametrize("typed", ["%d/%m/%Y", "%m/%d/%Y"])
def test_dates_that_a_spreadsheet_half_converted_are_swapped_back(read, typed):
    date = LINES["Date"]
    text = date.dt.strftime("%Y-%d-%m").where(date.dt.day <= 12, date.dt.strftime(typed))
    found = read(LINES.assign(Date=text))
    assert_read_as(found, LINES)
    assert "swapped their day and month" in found.warnings
    parts = date.dt.strftime("%Y-%m-%d").where(date < RISE, date.dt.strftime(typed))
    assert read(LINES.assign(Date=parts)).warnings == ""


@pytest.mark.parametrize("name", ["Walk-in Customer", "99999", "1742"])
def test_one_id_for_all_walk_in_customers_is_no_customer(read, name):
    shared = LINES["Customer"] % 4 == 0
    found = read(BARE.assign(Customer=BARE["Customer"].astype(str).mask(shared, name)))
    assert_read_as(found, LINES)
    guests = LINES["Quantity"][shared & (LINES["Product"] != "Mug")].sum()
    assert found.states["series"]["guest_units"].sum() == guests


@pytest.mark.parametrize("header", ["Customer ID", "Customer"])
def test_an_id_and_an_email_address_stand_in_for_each_other(read, header):
    email = "C" + LINES["Customer"].astype(str) + "@example.com"
    ids = LINES["Customer"].where(LINES.index % 2 == 0, 0)
    email = email.where(LATE, email.str.lower()).mask(LINES["Customer"] % 9 == 0)
    ids = ids.mask(LINES["Customer"] % 9 == 0, LINES["Customer"])
    found = read(BARE.drop(columns="Customer").assign(**{header: ids, "Email": email}))
    assert len(found.cleaned.customers) == LINES["Customer"].nunique()
    assert found.states["series"]["guest_units"].sum() == 0


def test_an_orders_total_is_not_taken_for_a_lines(read):
    total = GROSS.groupby(LINES["Order"]).transform("sum")
    with pytest.raises(InputError, match="the order's total"):
        read(LINES.drop(columns="Price").assign(Total=total))
    assert "agrees with 'Total'" in read(LINES.assign(Total=total)).notes


@pytest.mark.parametrize("form", ["%Y-%m", "%b %Y", "01.%m.%Y", "%m/1/%Y"])
def test_totals_by_month_need_no_customers(read, form):
    month = LINES["Date"].dt.strftime(form).rename("Month")
    totals = LINES.assign(Revenue=GROSS).groupby([month, "Product"])[["Quantity", "Revenue"]].sum()
    found = read(totals.reset_index())
    assert_read_as(found, LINES)
    assert found.states["roles"][["totals", "followed"]].iloc[0].tolist() == [True, False]
