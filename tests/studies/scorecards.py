import pandas as pd

from pipeline.reporting.scorecard import BASES


def assert_misses_are_traced(folder):
    """Every miss has a cause, and every cause but `unknown` a table that shows a smaller gap."""
    scorecard = pd.read_parquet(folder / "report/scorecard.parquet")
    assert scorecard["basis"].isin(BASES).all()
    assert (scorecard["cause"] != "").equals(scorecard["verdict"] == "differs")
    assert (scorecard["finding"] != "").equals(~scorecard["cause"].isin(["", "unknown"]))
    for finding, rows in scorecard[scorecard["finding"] != ""].groupby("finding"):
        evidence = pd.read_csv(folder / f"report/tables/{finding.lower().replace(' ', '-')}.csv")
        if rows["cause"].iloc[0] != "paper_inconsistent":
            assert evidence["item"].tolist() == rows["item"].tolist()
            gap, left = (evidence[c] - evidence["published"] for c in ("ours", "ours becomes"))
            assert (left / gap < 1).all()
