"""One shop as each vendor exports it, with a tenth off a third of the orders."""

import numpy as np
import pandas as pd
import pytest

from tests.studies.shop.till import assert_read_as, till

LINES = till()
ORDER, FIRST = LINES["Order"], ~LINES["Order"].duplicated()
KEPT = np.where(ORDER % 3 == 0, 0.9, 1.0)
GROSS = LINES["Price"] * LINES["Quantity"]
NET = (GROSS * KEPT).round(2)
EMAIL = "c" + LINES["Customer"].astype(str) + "@example.com"
STAMP = LINES["Date"].dt.strftime("%Y-%m-%d 10:15:00 -0500")


def of_order(values):
    return pd.Series(values, LINES.index).groupby(ORDER).transform("sum").round(2)


def with_rows(export, **changes):
    """With its first 200 rows again, changed so that they are no sales."""
    extra = export.head(200)
    extra = extra.assign(
        **{name: c(extra[name]) if callable(c) else c for name, c in changes.items()}
    )
    return pd.concat([export, extra])


def shopify(vat=0.0, tax_on_top=0.0, free_shipping=False):
    subtotal, free = of_order(NET), free_shipping & (ORDER % 3 == 1)
    tax = (subtotal * (vat / (1 + vat) + tax_on_top)).round(2)
    once = {
        "Financial Status": "paid",
        "Fulfillment Status": "unfulfilled",
        "Currency": "EUR",
        "Subtotal": subtotal,
        "Shipping": 5.95,
        "Taxes": tax,
        "Total": (subtotal + 5.95 * ~free + tax * bool(tax_on_top)).round(2),
        "Discount Amount": of_order(GROSS - NET) + 5.95 * free,
        "Refunded Amount": 0,
    }
    export = (
        pd.DataFrame(once)
        .where(FIRST, axis=0)
        .assign(
            **{
                "Name": "#" + ORDER.astype(str),
                "Email": EMAIL,
                "Created at": STAMP,
                "Lineitem quantity": LINES["Quantity"],
                "Lineitem name": LINES["Product"],
                "Lineitem price": LINES["Price"],
                "Lineitem compare at price": 999,
                "Lineitem sku": "",
                "Lineitem fulfillment status": "pending",
                "Cancelled at": "",
                "Lineitem discount": 0,
            }
        )
    )
    return with_rows(export, Name=lambda name: name + "x", **{"Cancelled at": "2024-01-01"})


def shopify_report():
    days = pd.DataFrame(
        {"Net items sold": LINES["Quantity"], "Net sales": NET, "Discounts": NET - GROSS}
    )
    days = days.groupby(
        [LINES["Date"].rename("Day"), LINES["Product"].rename("Product title")]
    ).sum()
    gross = days["Net sales"] - days["Discounts"]
    return (
        days.assign(**{"Gross sales": gross, "Returns": 0, "Taxes": 1, "Total sales": 9})
        .round(2)
        .reset_index()
    )


def matrixify():
    items = pd.DataFrame(
        {
            "Name": "#" + ORDER.astype(str),
            "Created At": STAMP,
            "Payment: Status": pd.Series("paid", LINES.index).where(FIRST),
            "Price: Total": (of_order(NET) + 4).where(FIRST),
            "Customer: ID": LINES["Customer"],
            "Line: Type": "Line Item",
            "Line: Title": LINES["Product"],
            "Line: Variant Title": "Default Title",
            "Line: Quantity": LINES["Quantity"],
            "Line: Price": LINES["Price"],
            "Line: Discount": 0,
            "Line: Total": GROSS,
        }
    )
    head = items.loc[FIRST, ["Name", "Created At", "Customer: ID"]]
    rows = [
        items.assign(**{"Line: Type": "Fulfillment Line"}),
        head.assign(**{"Line: Type": "Shipping Line", "Line: Price": 4, "Line: Total": 4}),
        head.assign(**{"Line: Type": "Discount", "Line: Total": of_order(NET - GROSS)}),
        head.assign(**{"Line: Type": "Transaction"}),
    ]
    return pd.concat([items, *rows]).sort_index(kind="stable")


def woocommerce():
    export = {
        "Order Number": ORDER,
        "Order Status": np.where(ORDER % 2, "Completed", "Processing"),
        "Order Date": LINES["Date"].dt.strftime("%Y-%m-%d 09:30"),
        "Customer User ID": LINES["Customer"].where(LINES["Customer"] % 2 == 0, 0),
        "Email (Billing)": EMAIL,
        "Cart Discount Amount": of_order(GROSS - NET),
        "Order Subtotal Amount": of_order(GROSS),
        "Order Shipping Amount": 4,
        "Order Total Amount": (of_order(NET) * 1.07 + 4).round(2),
        "Order Total Tax Amount": (of_order(NET) * 0.07).round(2),
        "Item #": 1,
        "Item Name": LINES["Product"],
        "Quantity (- Refund)": LINES["Quantity"],
        "Item Cost": (NET / LINES["Quantity"]).round(2),
        "Discount Amount": of_order(GROSS - NET),
    }
    changes = {"Order Number": lambda number: number + 10**6, "Order Status": "Pending payment"}
    return with_rows(pd.DataFrame(export), **changes)


def webtoffee():
    export = {
        "order_id": ORDER,
        "order_date": LINES["Date"],
        "status": "completed",
        "shipping_total": 0,
        "tax_total": 0,
        "cart_discount": of_order(GROSS - NET),
        "order_total": of_order(NET),
        "customer_id": 0,
        "billing_email": EMAIL,
        "item_name": LINES["Product"],
        "item_quantity": LINES["Quantity"],
        "item_subtotal": GROSS,
        "item_total": NET,
    }
    return with_rows(
        pd.DataFrame(export), order_id=lambda number: number + 10**6, status="wc-failed"
    )


def square():
    dollars = "{:,.2f}".format
    export = {
        "Date": LINES["Date"],
        "Time": "10:15:00",
        "Time Zone": "London",
        "Item": LINES["Product"],
        "Qty": LINES["Quantity"] * 1.0,
        "Price Point Name": "Regular",
        "Gross Sales": "$" + GROSS.map(dollars),
        "Discounts": "-$" + (GROSS - NET).abs().map(dollars),
        "Net Sales": "$" + NET.map(dollars),
        "Tax": "$" + (NET * 0.0825).map(dollars),
        "Transaction ID": ORDER,
        "Event Type": "Payment",
        "Customer ID": LINES["Customer"],
        "Customer Name": "",
        "Count": 1,
    }
    return pd.DataFrame(export)


def etsy():
    export = {
        "Sale Date": LINES["Date"].dt.strftime("%m/%d/%y"),
        "Item Name": LINES["Product"],
        "Buyer": "A Name (u" + LINES["Customer"].astype(str) + ")",
        "Quantity": LINES["Quantity"],
        "Price": LINES["Price"],
        "Discount Amount": of_order(GROSS - NET) * FIRST,
        "Order Shipping": 3 * FIRST,
        "Item Total": GROSS,
        "Transaction ID": LINES.index,
        "Listing ID": 7,
        "Order ID": ORDER,
        "Variations": "Personalization:For " + LINES.index.astype(str),
        "SKU": "",
    }
    return pd.DataFrame(export)


def amazon_orders(vat=0.0):
    export = {
        "amazon-order-id": "302-" + ORDER.astype(str),
        "purchase-date": LINES["Date"].dt.strftime("%Y-%m-%dT08:04:21+00:00"),
        "order-status": "Shipped",
        "sales-channel": "Amazon.de",
        "product-name": LINES["Product"],
        "sku": LINES["Product"].str[:3],
        "item-status": "Shipped",
        "quantity": LINES["Quantity"],
        "item-price": GROSS,
        "item-tax": (NET * (vat / (1 + vat) or 0.0825)).round(2),
        "shipping-price": 3,
        "item-promotion-discount": (NET - GROSS).round(2),
    }
    return with_rows(pd.DataFrame(export), **{"item-status": "Cancelled"})


def amazon_transactions():
    export = {
        "date/time": LINES["Date"].dt.strftime("%b %d, %Y 1:05:33 PM PST"),
        "settlement id": 1,
        "type": "Order",
        "order id": ORDER,
        "description": LINES["Product"],
        "quantity": LINES["Quantity"],
        "product sales": GROSS,
        "promotional rebates": (NET - GROSS).round(2),
        "total": NET * 0.85,
    }
    return with_rows(pd.DataFrame(export), type="FBA Inventory Fee")


@pytest.mark.parametrize(
    ("export", "tax", "said"),
    [
        (shopify, 0, "agrees with 'Total' in 100%"),
        (lambda: shopify(free_shipping=True, tax_on_top=0.08), 0, "agrees with 'Total' in 100%"),
        (lambda: shopify(vat=0.2), 0.2, "Prices include tax, by 'Taxes', mostly at 20.0%"),
        (shopify_report, 0, "rows of totals"),
        (matrixify, 0, "'fulfillment line'"),
        (woocommerce, 0, "'pending payment' (200 rows)"),
        (webtoffee, 0, "'billing_email' names the customer"),
        (square, 0, "Layout: Square"),
        (etsy, 0, "Layout: Etsy"),
        (amazon_orders, 0, "read as totals"),
        (lambda: amazon_orders(vat=0.19), 0.19, "mostly at 19.0%"),
        (amazon_transactions, 0, "'fba inventory fee'"),
    ],
)
def test_a_vendors_export_gives_the_shops_prices_units_and_revenue(read, export, tax, said):
    found = read(export())
    assert_read_as(found, LINES, KEPT / (1 + tax))
    assert said in found.notes
    assert found.warnings == ""
    assert found.states["products"]["product"].tolist() == ["Machine", "Refill"]
    assert len(found.cleaned.customers) in (0, LINES["Customer"].nunique())


def test_stripes_payments_are_one_item_each(read):
    export = pd.DataFrame(
        {
            "id": "ch_" + LINES.index.astype(str),
            "Created date (UTC)": LINES["Date"],
            "Amount": LINES["Price"],
            "Amount Refunded": LINES["Price"] * (LINES.index % 50 == 0),
            "Currency": "gbp",
            "Captured": "true",
            "Converted Amount": 1,
            "Description": LINES["Product"],
            "Fee": 0.5,
            "Status": "Paid",
            "Taxes On Fee": 0,
            "Customer ID": "cus_" + LINES["Customer"].astype(str),
        }
    )
    found = read(with_rows(with_rows(export, Captured="false"), Status="requires_payment_method"))
    assert_read_as(found, LINES[LINES.index % 50 > 0].assign(Quantity=1))
    assert found.states["roles"]["currency"][0] == "GBP"


def test_a_discount_that_we_miss_shows_in_the_order_totals(read):
    totals = {"Order total": of_order(GROSS * np.where(ORDER % 2, 0.7, 1)), "Perks": 1}
    found = read(LINES.assign(**totals))
    assert "does not reconcile" in found.warnings and "above them" in found.warnings
    assert "Columns not used: 'Perks'." in found.notes
    assert found.states["roles"]["excess"][0] == pytest.approx(1 / 0.85 - 1, abs=0.02)
