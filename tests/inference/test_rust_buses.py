"""Rust (1987) through our solver and likelihood code, against OpenSourceEconomics' ruspy."""

import pandas as pd
import pytest

from benchmarks.buses import fit_buses


@pytest.mark.parametrize(
    ("groups", "discount", "replacement_cost", "slope", "log_likelihood"),
    [
        ([4], 0.9999, 10.075, 2.293, -163.584),
        ([1, 2, 3, 4], 0.9999, 9.756, 2.628, -300.250),
        ([4], 0.0, 7.636, 71.513, -165.459),
    ],
)
def test_bus_estimates(public_data, groups, discount, replacement_cost, slope, log_likelihood):
    buses = pd.read_csv(public_data("rust-bus") / "bus.csv")
    fit = fit_buses(buses[buses["group"].isin(groups)], discount)
    assert fit.estimate == pytest.approx([replacement_cost, slope], abs=2e-3)
    assert fit.value == pytest.approx(log_likelihood, abs=1e-3)
