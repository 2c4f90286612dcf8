"""`dynprice advise` from a CSV file to its report, in a fresh process."""

import os
import sys
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv

from benchmarks.shop.decisions import FEATURES
from benchmarks.timing import measure
from pipeline.studies.shop.data.export import draw_export
from pipeline.studies.shop.data.world import draw_shop
from pipeline.studies.shop.settings import PATTERNS

SIZES = (
    (250_000, (), "month"),
    (250_000, FEATURES, "month"),
    (250_000, (), "week"),
    (10_000_000, (), "week"),
    (10_000_000, FEATURES, "month"),
)


def time_advice(
    scratch: Path, lines: int, features: tuple[str, ...], period: str
) -> tuple[str, ...]:
    shop, rng, file = draw_shop(0, 36, features), np.random.default_rng(0), scratch / "sales.csv"
    customers = round(1.01 * lines * 10_000 / len(draw_export(shop, 10_000, rng).sales))
    table = pa.Table.from_pandas(draw_export(shop, customers, rng).sales, preserve_index=False)
    table = table.set_column(0, table.column_names[0], table[0].cast(pa.date32()))
    pyarrow.csv.write_csv(table, file, pyarrow.csv.WriteOptions(quoting_style="none"))
    count = table.num_rows
    del table
    words = [
        "--period",
        period,
        "--out",
        scratch / f"{lines}-{period}-{len(features)}",
        "--jobs",
        1,
    ]
    for (role, pattern), cost in zip(PATTERNS.items(), shop.costs, strict=True):
        words += [f"--{role}", pattern, f"--{role}-cost", cost]
    command = [sys.executable, "-m", "pipeline", "advise", *map(str, [file, *words])]
    compiled = {name: v for name, v in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}
    if lines < 1e6:
        measure(command, compiled)
    used = measure([*command, "--force"], compiled)
    figures = (f"{used.seconds:.1f}", f"{used.cpu_seconds:.1f}", f"{used.peak / 1000:.2f}")
    return f"{count:,}", "all features" if features else "plain", period, *figures
