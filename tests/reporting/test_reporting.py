import io
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest

from pipeline.reporting.exhibits import (
    Bars,
    Figure,
    Heatmap,
    Line,
    Panel,
    Points,
    Table,
    file_stems,
)
from pipeline.reporting.figures import render_figure
from pipeline.reporting.misses import Alternatives, Contradiction, explain
from pipeline.reporting.scorecard import build_scorecard, headline, verdict
from pipeline.reporting.tables import table_view, to_csv, to_latex

AWKWARD = ["<script>", "=1+1", "R&D 5% $\\frac$ #_{~^", "[x]", "@cmd", "-3.5"]
TABLE = Table(
    "../Table 1",
    "Costs & 100%",
    pd.DataFrame({"=genre": AWKWARD, "n": [-1.0, np.nan, 1234.5, 1e-7, 0, 2]}),
    missing="none sold",
)


@pytest.mark.parametrize(
    ("printed", "error", "ours", "expected"),
    [
        ("10.0", "", 11.0, "match"),
        ("10.0", "", 11.1, "near"),
        ("10.0", "", 12.6, "differs"),
        ("10.0", "2", 13.9, "match"),
        ("0.01", "", 0.0149, "match"),
        ("0.010", "", 0.0149, "differs"),
        ("2e5", "", 2.4e5, "match"),
        ("-1.0", "", 1.0, "differs"),
    ],
)
def test_one_rule_sets_the_verdict(printed, error, ours, expected):
    assert verdict(printed, error, ours) == expected


def test_claims_calibration_and_missing_values_in_the_scorecard():
    rows = [
        ("a", "claim", ""),
        ("b", "figure", "calibrated"),
        ("c", "figure", ""),
        ("d", "figure", "needs_data"),
    ]
    printed = pd.DataFrame(rows, columns=["item", "kind", "status"]).assign(
        exhibit="T", value="1", std_error="", note="", basis="independent", base=""
    )
    found = build_scorecard(
        printed, {("T", "a"): False, ("T", "b"): 1.0}, {("T", "a"): True, ("T", "d"): 3.0}
    )
    assert found["verdict"].tolist() == ["differs", "calibrated", "needs_data", "needs_data"]
    assert "Not computed" in found["note"][2]
    assert found["at_estimates"][3] == 3


def test_csv_keeps_numbers_and_disarms_formulas():
    back = pd.read_csv(io.StringIO(to_csv(TABLE)))
    assert back["'=genre"].tolist() == ["<script>", "'=1+1", AWKWARD[2], "[x]", "'@cmd", "-3.5"]
    pd.testing.assert_series_equal(back["n"], TABLE.frame["n"])


def test_an_empty_cell_comes_with_its_reason_and_names_make_safe_files():
    assert table_view(TABLE)["note"] == "A dash: none sold."
    assert file_stems([TABLE, TABLE]) == ["table-1", "table-1-2"]


def test_latex_escapes_every_special_character():
    assert (
        r"R\&D 5\% \$\textbackslash{}frac\$ \#\_\{\textasciitilde{}\textasciicircum{} & 1,234 \\"
        in to_latex(TABLE)
    )


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
def test_latex_compiles(tmp_path):
    preamble = r"\documentclass{article}\usepackage{booktabs,longtable}\begin{document}"
    (tmp_path / "page.tex").write_text(f"{preamble}\n{to_latex(TABLE)}\\end{{document}}")
    done = subprocess.run(
        ["pdflatex", "-halt-on-error", "page"],
        cwd=tmp_path,
        capture_output=True,
        text=True,
        stdin=subprocess.DEVNULL,
    )
    assert done.returncode == 0, done.stdout


def test_figures_take_awkward_text_and_always_give_the_same_bytes():
    values = np.arange(1.0, 7)
    panels = [
        Panel(
            AWKWARD[2],
            "x",
            "y",
            [Line(AWKWARD, values, AWKWARD[2], low=values - 0.5, high=values + 1)],
            log_y=True,
        ),
        Panel(
            "b",
            "x",
            "y",
            [Bars(AWKWARD, values, "_hidden"), Bars(AWKWARD, -values)],
            zero_line=True,
        ),
        Panel("c", "x", "y", [Points(values, values, "points")]),
        Panel("d", "x", "y", [Heatmap([1, 2], ["a"], [[1, np.nan]], "z", True, [["S", "?"]])]),
    ]
    first, second = (render_figure(Figure("F", "t", panels)) for _ in range(2))
    assert first == second
    assert (first["png"][1:4], first["pdf"][:4]) == (b"PNG", b"%PDF")


@pytest.mark.parametrize(
    ("printed", "ours", "expected"),
    [
        ("106.8", 96.4, "differs"),
        ("106.8", 100.0, "differs"),
        ("106.8", 106.3, "match"),
        ("100.0", 100.0, "match"),
    ],
)
def test_an_index_is_scored_by_its_change_from_its_base(printed, ours, expected):
    assert verdict(printed, "", ours, base=100) == expected


def test_a_miss_gets_a_cause_only_from_a_computation_that_passes():
    printed = pd.DataFrame({"item": list("abcde"), "value": "10.0"}).assign(
        exhibit="T", std_error="", kind="figure", status="", note="", basis="independent", base=""
    )
    ours = {("T", item): 20.0 for item in "abcd"} | {("T", "e"): 10.0}
    findings = [
        Contradiction("Not shown", "", printed, False, "T: "),
        Alternatives("Reading", "", "reading", {"x": {("T", "a"): 11.0, ("T", "b"): 1.0}}),
        Alternatives("Input", "", "missing_input", {"y": {("T", "b"): 1.0, ("T", "c"): 15.0}}),
        Contradiction("Shown", "", printed, True, "T: [de]"),
    ]
    found, tables = explain(printed, build_scorecard(printed, ours, ours), findings)
    assert found["cause"].tolist() == [
        "reading",
        "missing_input",
        "unknown",
        "paper_inconsistent",
        "",
    ]
    assert [table.title for table in tables[1:]] == ["Reading", "Input", "Shown"]
    only_one = found.assign(basis=["input"] * 4 + ["independent"])
    assert headline(only_one)["independent"] == {"match": 1, "near": 0, "differs": 0}
