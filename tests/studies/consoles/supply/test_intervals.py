import numpy as np
import pytest

from pipeline.studies.consoles.supply.experiments import with_intervals


def test_no_interval_loses_more_than_all_sales_or_counts_negative_titles():
    measures = ("game_sales_percent", "titles", "welfare")
    results = {("ban", "", measure, ""): 1.0 for measure in measures}
    draws = [np.full(3, x) for x in (0.0, 0.0, 0.0, 300.0)]
    low = with_intervals(results, [*draws, None])["low"]
    # Three ratios of 1 and one of 4: the logs have mean log(4) / 4 and deviation log(4) / 2.
    assert low[0] == pytest.approx(100 * (4 ** (0.25 - 1.96 / 2) - 1), rel=1e-3)
    assert low[1] == 0
    assert low[2] == pytest.approx(75 - 1.96 * 150, rel=1e-3)
