"""Time and peak memory of the ebooks `ingest` stage, as the number of purchase lines grows.

    python benchmarks/ingest.py [--lines 1000000 10000000] [--forms clean european]

Each read runs in a fresh process, so its time includes the imports and its memory is its own.
The exit status is 1 if a read of up to ten million lines takes over 60 s or 4 GB, or if the
time per line at the largest size is over 1.5 times that at the smallest.
"""

import argparse
import multiprocessing
import resource
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

FORMS = {
    "clean": "comma-separated, prices in cents",
    "distinct": "every price different, at full precision",
    "european": "semicolons, decimal commas, euro signs, day-first dates, Windows-1252",
    "spaces": "separated by spaces, so that every row needs the slower of the two readers",
    "parquet": "the clean table as parquet",
}
YEARS = range(2008, 2013)
LINES_PER_HOUSEHOLD = 50


def write_tables(folder: Path, lines: int, form: str) -> None:
    """Random purchases in random order, with the households and market that they refer to."""
    import numpy as np
    import pandas as pd
    import pyarrow as pa
    import pyarrow.csv
    import pyarrow.parquet

    random = np.random.default_rng(1)

    def draw(values: Any) -> pa.Array:
        return pa.array(values).take(random.integers(len(values), size=lines))

    ids = [f"{7919 * i:012d}" for i in range(max(lines // LINES_PER_HOUSEHOLD, 1))]
    sample = pd.MultiIndex.from_product([ids, YEARS], names=["household_id", "period"])
    sample.to_frame().to_csv(folder / "households.csv", index=False)
    market = pd.DataFrame({"period": YEARS, "device_price": 199, "device_cost": 150})
    market.to_csv(folder / "market.csv", index=False)
    (folder / "device_purchases.csv").write_text(f"household_id,date\n{ids[0]},2010-06-20\n")

    european = form == "european"
    days = pd.date_range(f"{YEARS[0]}-01-01", f"{YEARS[-1]}-12-31")
    prices = [f"{cents / 100:.2f}" for cents in range(99, 9999)]
    prices = [price.replace(".", ",") + " €" for price in prices] if european else prices
    purchases = pa.table(
        {
            "household_id": draw(ids),
            "date": draw(list(days.strftime("%d.%m.%Y" if european else "%Y-%m-%d"))),
            "genre": draw(["casual", "lifestyle", "practical"]),
            "format": draw(["print", "ebook", "NA"]),
            "retailer": draw(["amazon", "other_online", "offline"]),
            "quantity": draw([1, 1, 1, 2, 3]),
            "price": random.lognormal(2.5, 0.5, lines) if form == "distinct" else draw(prices),
        }
    )
    if form == "parquet":
        pyarrow.parquet.write_table(purchases, folder / "book_purchases.parquet")
        return
    path = folder / "book_purchases.csv"
    delimiter = {"european": ";", "spaces": " "}.get(form, ",")
    style = pyarrow.csv.WriteOptions(delimiter=delimiter, quoting_style="none")
    pyarrow.csv.write_csv(purchases, path, style)
    if european:
        path.write_bytes(path.read_bytes().replace("€".encode(), "€".encode("cp1252")))


def measure(folder: Path) -> tuple[int, float, float]:
    """Rows read, seconds, and the process's peak memory in GB."""
    start = time.perf_counter()
    import pyarrow.parquet

    from pipeline import api

    outcome = api.run_stage("ingest", "ebooks", data=folder, out=folder / "out", quiet=True)
    rows = pyarrow.parquet.read_metadata(outcome.folder / "book_purchases.parquet").num_rows
    unit = 1 if sys.platform == "darwin" else 1024
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9
    return rows, time.perf_counter() - start, peak


def in_fresh_process(function: Callable[..., Any], *arguments: Any) -> Any:
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply(function, arguments)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--lines", type=int, nargs="+", default=[2_500_000, 5_000_000, 10_000_000])
    parser.add_argument("--forms", choices=FORMS, nargs="+", default=list(FORMS))
    arguments = parser.parse_args()
    missed = False
    for form in arguments.forms:
        print(f"{form}: {FORMS[form]}")
        per_million = []
        for lines in sorted(arguments.lines):
            with tempfile.TemporaryDirectory() as folder:
                in_fresh_process(write_tables, Path(folder), lines, form)
                rows, seconds, peak = in_fresh_process(measure, Path(folder))
            per_million.append(seconds / rows * 1e6)
            missed |= lines <= 10_000_000 and (seconds > 60 or peak > 4)
            print(
                f"  {rows:>12,} lines {seconds:6.1f} s {peak:5.2f} GB"
                f" {per_million[-1]:5.2f} s per million",
                flush=True,
            )
        missed |= per_million[-1] > 1.5 * per_million[0]
    print("A target was missed." if missed else "All targets were met.")
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
