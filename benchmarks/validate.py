"""`make validate`: each study's Monte Carlo, as the table of docs/validation.md.

Finished samples and studies are kept in `--out`, so the same command resumes.
"""

import argparse
from pathlib import Path

import pandas as pd

from pipeline import api
from pipeline.studies import PAPERS

HEADER = (
    "Study",
    "Samples (failed fits)",
    "95% intervals cover, pooled",
    "Worst parameter",
    "Share of the attainable gain",
    "Lost money",
    "Band held",
)


def row(study: str, folder: Path) -> list[str]:
    """The study's first design, and its steady plan."""
    summary = pd.read_parquet(folder / "summary.parquet")
    summary = summary[summary["design"] == summary["design"].iloc[0]]
    measured = summary[summary["intervals"] >= summary["samples"] / 2]
    worst = measured.loc[measured["coverage"].idxmin()]
    pooled = (summary["coverage"] * summary["intervals"]).sum() / summary["intervals"].sum()
    plan = pd.read_parquet(folder / "plan_summary.parquet").iloc[0]
    return [
        f"`{study}`",
        f"{worst['samples'] + worst['failed_fits']} ({worst['failed_fits']})",
        f"{pooled:.0%}",
        f"{worst['coverage']:.0%} (`{worst['parameter']}`)",
        *(f"{plan[name]:.0%}" for name in ("share_of_gain", "lost_money", "band_held")),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", default=PAPERS)
    parser.add_argument("--out", type=Path, default=Path("outputs/validate"))
    parser.add_argument("--jobs", type=int)
    arguments = parser.parse_args()
    options = {"out": arguments.out, "jobs": arguments.jobs, "settings": {"preset": "validate"}}
    rows = [row(s, api.run_stage("montecarlo", s, **options).folder) for s in arguments.studies]
    for cells in (HEADER, ["---"] * len(HEADER), *rows):
        print(f"| {' | '.join(cells)} |")


if __name__ == "__main__":
    main()
