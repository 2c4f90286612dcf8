"""Advice on a chain's orange juices, from weekly totals by store with no customers.

    python examples/dominicks_juice.py FILE [--out outputs/juice]

The data are `orangeJuice` in the R package bayesm (https://cran.r-project.org/package=bayesm).
To save them, in R:

    data(orangeJuice, package = "bayesm"); write.csv(orangeJuice$yx, "juice.csv")

FILE is that table, or one with the columns Week, Store, Product, Units, Price and Cost. README.md
in this folder has the credit, and what to look for.
"""

import argparse
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pipeline import api

# In the order of the package's brand numbers, with the ounces in a carton.
JUICES = (
    ("Tropicana Premium", 64),
    ("Tropicana Premium", 96),
    ("Florida's Natural", 64),
    ("Tropicana", 64),
    ("Minute Maid", 64),
    ("Minute Maid", 96),
    ("Citrus Hill", 64),
    ("Tree Fresh", 64),
    ("Florida Gold", 64),
    ("Dominicks", 64),
    ("Dominicks", 128),
)
FIRST_WEEK = pd.Timestamp("1989-09-14")


def weekly_totals(table: pd.DataFrame) -> pd.DataFrame:
    """The package gives log ounces, prices an ounce, and the gross margin in percent."""
    brand = table["brand"].to_numpy() - 1
    ounces = np.array([size for _, size in JUICES])[brand]
    prices = table[[f"price{number + 1}" for number in range(len(JUICES))]].to_numpy()
    price = prices[np.arange(len(table)), brand] * ounces
    return pd.DataFrame(
        {
            "Week": FIRST_WEEK + pd.to_timedelta(7 * (table["week"] - 1), "D"),
            "Store": table["store"],
            "Product": np.array([f"{name} {size} oz" for name, size in JUICES])[brand],
            "Units": (np.exp(table["logmove"]) / ounces).round(),
            "Price": price.round(2),
            "Cost": (price * (1 - table["profit"] / 100)).round(2),
        }
    )


def run(file: Path, out: Path, **options: Any) -> api.Advice:
    """All the juices at once: priced alone, one would count sales taken from the rest as gains."""
    if "logmove" in pd.read_csv(file, nrows=0):
        totals, file = weekly_totals(pd.read_csv(file)), out / "juice-totals.csv"
        out.mkdir(parents=True, exist_ok=True)
        totals.to_csv(file, index=False)
    return api.advise(file, consumable="*", currency="$", out=out, **options)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("file", type=Path)
    parser.add_argument("--out", type=Path, default=Path("outputs/juice"))
    run(**vars(parser.parse_args()))


if __name__ == "__main__":
    main()
