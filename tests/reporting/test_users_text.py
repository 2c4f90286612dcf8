"""Users' labels keep their case and their script, and stay text."""

import csv
import io
import warnings

import pandas as pd
import pytest

from pipeline.reporting.exhibits import Bars, Figure, Panel, Table, lettering, reworded
from pipeline.reporting.figures import render_figure
from pipeline.reporting.fonts import fonts_for
from pipeline.reporting.tables import to_csv
from pipeline.tables.spelling import Spelling

SPELL = Spelling({"ps4": "PS4", "ps4 pro": "PS4 Pro", "it": "IT"})


def bars(name):
    return Figure("F", "t", [Panel("t", "", "", [Bars([name], [1.0], name)])])


def test_labels_get_their_case_back_and_names_do_not():
    said = "ps4 and ps4 pro: it rests on hardware.ps4, ps4_share and out/ps4/x. Buy ps4."
    assert SPELL(said) == said.replace("ps4 and ps4 pro", "PS4 and PS4 Pro")[:-4] + "PS4."
    frame = pd.DataFrame({"parameter": ["ps4"], "genre": ["it"], "ps4": [1.5]})
    shown = reworded(Table("T", "Sales of ps4", frame), SPELL)
    assert shown.title == "Sales of PS4"
    assert shown.frame.to_dict("records") == [{"parameter": "ps4", "genre": "IT", "PS4": 1.5}]
    assert lettering(reworded(bars("ps4"), SPELL)) == "4PSt"


def test_japanese_names_are_drawn_and_not_boxed(monkeypatch):
    assert fonts_for("任天堂スイッチ")[1] == ""
    monkeypatch.setattr(warnings, "filterwarnings", lambda *_, **__: None)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        render_figure(bars("任天堂"))
    assert [str(one.message) for one in caught if "Glyph" in str(one.message)] == []


@pytest.mark.parametrize("delimiter", ",;\t")
def test_no_way_of_splitting_a_csv_file_finds_a_formula(delimiter):
    names = ["a;=2+3;b", "a\t@x", "=1", "a\n=1", 'say "a; b"']
    text = to_csv(Table("T", "t", pd.DataFrame({"n": -1.5, "name": names})))
    cells = [cell for row in csv.reader(io.StringIO(text), delimiter=delimiter) for cell in row]
    assert not any(cell.startswith(("=", "@")) for cell in cells)
    back = pd.read_csv(io.StringIO(text))
    assert back["name"].str.replace("'", "").tolist() == names
    assert (back["n"] == -1.5).all()
