"""Advice on a chain's orange juices, from weekly totals by store with no customers.

    python examples/dominicks_juice.py FILE [--out outputs/juice]

FILE is a table with the columns Week, Store, Product, Units, Price and Cost. The data are
`orangeJuice` in the R package bayesm (https://cran.r-project.org/package=bayesm). README.md in this
folder has the credit, and says how its columns become these.
"""

import argparse
from pathlib import Path
from typing import Any

from pipeline import api


def run(file: Path, out: Path, **options: Any) -> api.Advice:
    """All the juices at once: priced alone, one would count sales taken from the rest as gains."""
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
