"""A made-up shop's records of printers and ink, for docs/studies/ebooks.md.

    python examples/printers.py DIR

The customers follow rules of thumb, not the model that dynprice estimates.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

QUARTERS = pd.period_range("2021Q3", periods=6, freq="Q")
PRINTER_PRICE = np.array([95.0, 90, 70, 80, 55, 60])
COLOURS = ("black", "colour")


def printer_tables(customers: int) -> dict[str, pd.DataFrame]:
    """The tables of the ebooks study. Bottles are the tied format; cartridges fit old printers."""
    rng = np.random.default_rng(3)
    ink = {
        (colour, kind): rng.uniform(6, 12, 6).round(2)
        for colour in COLOURS
        for kind in ("print", "ebook")
    }
    people, lines, devices = [], [], []
    for customer in range(customers):
        name, heavy, owns = f"{customer:05d}", rng.random() < 0.2, False
        for time, quarter in enumerate(QUARTERS):
            people.append((name, str(quarter)))
            date = quarter.start_time + pd.Timedelta(days=int(rng.integers(85)))
            interest = 0.02 if owns else 0.03 + 0.07 * heavy
            if rng.random() < interest * np.exp((70 - PRINTER_PRICE[time]) / 25):
                owns = True
                devices.append((name, date, 1, PRINTER_PRICE[time]))
            for colour in COLOURS:
                kind = "ebook" if owns and rng.random() < 0.7 else "print"
                price = ink[colour, kind][time]
                if count := rng.poisson((1 + 5 * heavy + owns) * np.exp(1 - price / 6)):
                    lines.append((name, date, colour, kind, count, price))
    who = ["household_id", "date"]
    return {
        "households": pd.DataFrame(people, columns=["household_id", "period"]),
        "book_purchases": pd.DataFrame(
            lines, columns=[*who, "genre", "format", "quantity", "price"]
        ),
        "device_purchases": pd.DataFrame(devices, columns=[*who, "quantity", "price"]),
        "market": pd.DataFrame(
            {"period": QUARTERS.astype(str), "device_price": PRINTER_PRICE, "device_cost": 50.0}
        ),
    }


def write_as_the_shop_would(folder: Path) -> None:
    files = {
        "households": "customers",
        "book_purchases": "ink_sales",
        "device_purchases": "printer_sales",
        "market": "prices",
    }
    headers = {"household_id": "Customer", "genre": "Colour", "format": "Product"}
    folder.mkdir(parents=True, exist_ok=True)
    for name, table in printer_tables(2000).items():
        table = table.replace({"format": {"print": "Cartridge", "ebook": "Bottle"}}).rename(
            columns=headers
        )
        table.to_csv(
            folder / f"{files[name]}.csv", index=False, sep=";", decimal=",", date_format="%d.%m.%Y"
        )


if __name__ == "__main__":
    write_as_the_shop_would(Path(sys.argv[1]))
