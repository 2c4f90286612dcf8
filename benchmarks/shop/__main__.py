"""The tables of docs/studies/shop.md, printed as Markdown.

python -m benchmarks.shop [decisions] [cdnow] [speed] [--shops N]
"""

import argparse
import tempfile
from pathlib import Path

from threadpoolctl import threadpool_limits

from benchmarks.__main__ import table
from benchmarks.shop import cdnow, decisions, speed

PARTS = ("decisions", "cdnow", "speed")


def main() -> None:
    parser = argparse.ArgumentParser(description="Score and time dynprice advise.")
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; all by default")
    parser.add_argument("--shops", type=int, default=40, help="made-up shops for each kind of log")
    arguments = parser.parse_args()
    parts = arguments.parts or PARTS
    with tempfile.TemporaryDirectory() as folder, threadpool_limits(1):
        if "decisions" in parts:
            rows = [
                (log, *row)
                for log in decisions.LOGS
                for row in decisions.summarise(decisions.score_shops(log, arguments.shops))
            ]
            shares = ("Share of the gain", "Stopped by `gain`", "Share, if waived")
            rest = ("Lost over 0.5%", "Worst", "Kept", "Band held")
            table(("Log", "Method", *shares, *rest), rows)
        if "cdnow" in parts:
            rows = [
                (str(months), name, f"{rmse:.2f}", f"{total:+.0%}")
                for months in cdnow.HORIZONS
                for name, rmse, total in cdnow.compare(Path(folder), months)[0].itertuples()
            ]
            table(("Months ahead", "Method", "Root mean squared error", "Total"), rows)
        if "speed" in parts:
            rows = [speed.time_advice(Path(folder), *size) for size in speed.SIZES]
            table(("Lines", "Shop", "Period", "Seconds", "CPU seconds", "GB"), rows)


if __name__ == "__main__":
    main()
