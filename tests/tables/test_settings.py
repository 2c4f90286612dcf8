"""Settings files, the `[input]` section, and table specifications."""

import subprocess
import sys

import pytest
from pydantic import ValidationError

from pipeline.errors import SettingsError
from pipeline.tables.options import InputSettings
from pipeline.tables.spec import data_dictionary, load_specs
from pipeline.tables.text import read_toml


def toml(tmp_path, text, encoding="utf-8"):
    path = tmp_path / "settings.toml"
    path.write_bytes(text.encode(encoding))
    return path


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252"])
@pytest.mark.parametrize("newline", ["\r\n", "\r"])
def test_encodings_and_line_ends(tmp_path, encoding, newline):
    path = toml(tmp_path, f'[a]{newline}b = "café"{newline}', encoding)
    assert read_toml(path) == {"a": {"b": "café"}}


@pytest.mark.parametrize(
    ("written", "value"),
    [
        ("\u201cdmy\u201d  # it's \u201cday first\u201d", "dmy"),
        ("\u2018dmy\u2019", "dmy"),
        ('"the \u201cbest\u201d, True"', "the \u201cbest\u201d, True"),
        (r'"C:\Users\new\"', "C:\\Users\\new\\"),
        (r'"C:\\data\\a.csv"', r"C:\data\a.csv"),
        (r'"raw\new\table.csv"', r"raw\new\table.csv"),
        (r'"\\server\share"', r"\\server\share"),
        (r'"\bkindle\b"', r"\bkindle\b"),
        (r'"\t"', "\t"),
        (r'"caf\u00e9 \"x\""', 'café "x"'),
        ("\xa0True", True),
        ("\u22123", -3),
    ],
)
def test_what_editors_do_is_mended(tmp_path, written, value):
    assert read_toml(toml(tmp_path, f"a = {written}")) == {"a": value}


@pytest.mark.parametrize(
    ("line", "hint"), [("b = 0,9", "decimal point"), ("b = dmy", "in quotes"), ("a = 2", "once")]
)
def test_a_syntax_error_names_its_line(tmp_path, line, hint):
    with pytest.raises(SettingsError, match=f"line 2: .*{hint}"):
        read_toml(toml(tmp_path, f"a = 1\n{line}\nc = 3\n"))


def test_the_template_holds_the_defaults(data_specs):
    section = read_toml(data_specs / "input.toml")["input"]
    assert InputSettings(**section) == InputSettings()
    assert set(InputSettings.model_fields) - set(section) == {
        "files",
        "columns",
        "values",
        "tables",
    }


def test_input_settings_survive_json():
    options = InputSettings(
        delimiter="tab", files={"t": "a*"}, tables={"t": {"delimiter": "space"}}
    )
    assert InputSettings.model_validate_json(options.model_dump_json()) == options
    assert (options.delimiter, options.for_table("t").delimiter) == ("\t", " ")


@pytest.mark.parametrize("wrong", [{"encoding": "klingon"}, {"delimiter": ";;"}, {"sep": ";"}])
def test_impossible_input_settings(wrong):
    with pytest.raises(ValidationError):
        InputSettings(**wrong)


def test_data_dictionary(read):
    text = data_dictionary(read.ebooks_specs)
    assert "One row for each `period`, `genre` and `format`." in text
    assert "| `device_price` | number | The device's price (currency) | above 0 |" in text


@pytest.mark.parametrize(
    "column", ['type = "float"', 'type = "id"\nreferences = "u.a"', 'type = "id"\nminimun = 1']
)
def test_a_faulty_specification_is_refused(tmp_path, column):
    with pytest.raises(SettingsError, match="not a valid table specification"):
        load_specs(toml(tmp_path, f"[t.columns.a]\n{column}"))


def test_finding_files_needs_no_heavy_import(data_specs):
    code = (
        "import sys, pipeline.tables.discover, pipeline.tables.text;"
        "sys.exit(bool({'pandas', 'numpy', 'pyarrow'} & set(sys.modules)))"
    )
    assert subprocess.run([sys.executable, "-c", code], cwd=data_specs.parent).returncode == 0
