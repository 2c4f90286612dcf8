"""Why published figures differ from ours: findings, each a computation and the rows it explains.

A row gets a cause only from a computation that passes here. All other misses are `unknown`.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from pipeline.reporting.exhibits import Table
from pipeline.reporting.scorecard import Values, row_verdict

Row = Mapping[Any, Any]


@dataclass(frozen=True)
class Contradiction:
    """Printed figures that cannot all hold, if `shown`. `rows` matches "exhibit: item"."""

    title: str
    text: str
    evidence: pd.DataFrame
    shown: bool
    rows: str
    cause = "paper_inconsistent"

    def explains(self, row: Row, ours: float) -> dict[str, Any] | None:
        named = re.match(self.rows, f"{row['exhibit']}: {row['item']}")
        return {} if self.shown and named else None


@dataclass(frozen=True)
class Alternatives:
    """Our values under other `cases`, of an input that the paper omits or of a reading of it.

    A row is explained if a case makes it `match` or `near`. An input varies continuously, so for
    the `cause` "missing_input" it is enough that a case lands on the other side of the figure.
    """

    title: str
    text: str
    cause: str
    cases: Mapping[str, Values]

    def explains(self, row: Row, ours: float) -> dict[str, Any] | None:
        printed, key = float(row["value"]), (row["exhibit"], row["item"])
        tried = [
            (name, float(value))
            for name, values in self.cases.items()
            if not isinstance(value := values.get(key, ""), str)
        ]
        for name, value in sorted(tried, key=lambda case: abs(case[1] - printed)):
            passes = self.cause == "missing_input" and (value - printed) * (ours - printed) < 0
            if passes or row_verdict(row, value) in ("match", "near"):
                return {"in this case": name, "ours becomes": value}
        return None


Finding = Contradiction | Alternatives


def explain(
    printed: pd.DataFrame, scorecard: pd.DataFrame, findings: Sequence[Finding]
) -> tuple[pd.DataFrame, list[Table]]:
    """The scorecard with `cause` and `finding`, and the findings as exhibits. The first wins."""
    scorecard = scorecard.assign(cause="", finding="")
    left = list(scorecard.index[scorecard["verdict"] == "differs"])
    summary: list[dict[str, Any]] = []
    evidence = []
    for finding in findings:
        found = {
            index: how
            for index in left
            if (how := finding.explains(printed.loc[index], scorecard["at_published"][index]))
            is not None
        }
        if not found:
            continue
        name, rows = f"Finding {len(summary) + 1}", list(found)
        left = [index for index in left if index not in found]
        scorecard.loc[rows, ["cause", "finding"]] = [finding.cause, name]
        summary.append(_line(name, finding.title, finding.cause, scorecard.loc[rows]))
        if isinstance(finding, Contradiction):
            frame = finding.evidence
        else:
            frame = scorecard.loc[rows, ["exhibit", "item", "published", "at_published"]]
            frame = frame.rename(columns={"at_published": "ours"}).join(pd.DataFrame(found).T)
        evidence.append(Table(name, finding.title, frame, finding.text))
    scorecard.loc[left, "cause"] = "unknown"
    if left:
        summary.append(
            _line("", "No computation here explains these", "unknown", scorecard.loc[left])
        )
    note = (
        "paper_inconsistent: printed figures contradict each other. missing_input: a plausible "
        "value of something that the paper omits closes the gap. reading: another reading of the "
        "paper does. Rows are closed one at a time, so no single case need close them all."
    )
    overview = Table(
        "Misses", "Why published figures differ from ours", pd.DataFrame(summary), note
    )
    return scorecard, [overview, *evidence] if summary else []


def _line(name: str, title: str, cause: str, rows: pd.DataFrame) -> dict[str, Any]:
    counts = rows.groupby("exhibit", sort=False).size()
    where = ", ".join(f"{exhibit} ({count})" for exhibit, count in counts.items())
    return {"finding": name, "what it shows": title, "cause": cause, "rows": len(rows), "in": where}
