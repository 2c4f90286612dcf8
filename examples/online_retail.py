"""Advice on one product of a real shop that charges three prices at once.

    python examples/online_retail.py FILE [--product 22423] [--cost 6] [--out outputs/retail]

FILE is the Online Retail log, as the workbook from https://doi.org/10.24432/C5BW33 or in any other
form. README.md in this folder has the credit, and what to look for.
"""

import argparse
from pathlib import Path
from typing import Any

from pipeline import api

CAKE_STAND = "22423"
# The log has no costs. This is a guess, at about half of the cake stand's list price.
COST = 6.0


def run(
    file: Path, out: Path, product: str = CAKE_STAND, cost: float = COST, **options: Any
) -> api.Advice:
    return api.advise(
        file, consumable=product, consumable_cost=cost, currency="£", out=out, **options
    )


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("file", type=Path)
    parser.add_argument("--product", default=CAKE_STAND, help="a stock code or a description")
    parser.add_argument("--cost", type=float, default=COST, help="what one costs the shop")
    parser.add_argument("--out", type=Path, default=Path("outputs/retail"))
    arguments = parser.parse_args()
    api.inspect(arguments.file, currency="£", out=arguments.out)
    print()
    run(**vars(arguments))


if __name__ == "__main__":
    main()
