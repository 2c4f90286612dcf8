"""Settings files as people save them."""

import re
import tomllib
from pathlib import Path
from typing import Any

from pipeline.errors import SettingsError
from pipeline.tables.encoding import EncodingError, to_utf8
from pipeline.tables.limits import MAX_SETTINGS_BYTES
from pipeline.tables.names import quote

# Strings and comments are matched whole, so that a repair never reaches inside one.
_TOKEN = re.compile(
    r"""(?P<kept>\"\"\"(?:\\.|[^\\])*?\"\"\"|'''.*?'''|\#[^\n]*|'[^'\n]*')
      | "(?P<path>(?:[A-Za-z]:|\.{1,2})\\[^"\n]*)"
      | "(?P<basic>(?:\\[^\n]|[^"\\\n])*)"
      | ["\u201c\u201d\u201e](?P<double>[^"\u201c\u201d\n]*)["\u201c\u201d]
      | ['\u2018\u2019\u201a](?P<single>[^'\u2018\u2019\n]*)['\u2018\u2019]
      | (?P<truth>(?<![\w.-])(?:True|TRUE|False|FALSE)(?![\w.-]|[ \t]*=))
      | (?P<space>[\u00a0\u2000-\u200b\u202f\u3000\ufeff])
      | (?P<minus>[\u2212\u2013])""",
    re.VERBOSE | re.DOTALL,
)
_ESCAPE = re.compile(r'\\(?:[\\"]|u[0-9a-fA-F]{4}|U[0-9a-fA-F]{8})')
_HINTS = (
    (r"=\s*-?\d+,\d", "Write numbers with a decimal point and no thousands separator."),
    (r"=\s*-?\.\d|=\s*-?\d+\.\s*$", "Write a digit on both sides of the decimal point."),
    (r"=\s*(#|$)", "Give the setting a value, or remove the line."),
    (r"^\s*(;|//)", "Start a comment with #."),
    (r"=\s*[^\s\d\"'\[{+-]", 'Put text in quotes, as in name = "value".'),
    (r"", 'Write each setting as name = value, with text in "quotes".'),
)


def read_toml(path: Path) -> dict[str, Any]:
    """Read a user's TOML file in any common encoding, mending what editors do to it."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_SETTINGS_BYTES + 1)
    except OSError as error:
        raise SettingsError(f"Cannot read the settings file {path}: {error.strerror}.") from None
    if len(data) > MAX_SETTINGS_BYTES:
        raise SettingsError(
            f"{path} is above the limit of {MAX_SETTINGS_BYTES:,} bytes for a settings file."
        )
    try:
        text = to_utf8(data).decode()
    except EncodingError as error:
        raise SettingsError(f"{path}: {error}. Save the file as UTF-8.") from None
    text = re.sub(r"\r+\n|\r", "\n", text).rstrip("\x1a\0")
    try:
        return tomllib.loads(_TOKEN.sub(_mend, text) + "\n")
    except tomllib.TOMLDecodeError as error:
        raise SettingsError(_explain(path, text, str(error))) from None
    except RecursionError:
        raise SettingsError(f"{path} nests its brackets too deeply to be settings.") from None


def _mend(match: re.Match[str]) -> str:
    kind = match.lastgroup or "kept"
    body = match[kind]
    if kind == "kept":
        return body
    if kind in ("truth", "space", "minus"):
        return {"truth": body.lower(), "space": " ", "minus": "-"}[kind]
    # No setting holds a control character inside a longer text, so the backslashes of
    # "data\new\table.csv" are a Windows path's. "\t" alone is a tab.
    if body != "\\t" and "\\" in _ESCAPE.sub("", body):
        body = body.replace("\\", "\\\\")
    return f'"{body}"'


def _explain(path: Path, text: str, error: str) -> str:
    lines = text.split("\n")
    place = re.search(r"at line (\d+)", error)
    number = min(int(place[1]), len(lines)) if place else len(text.rstrip().split("\n"))
    line = lines[number - 1]
    cause = re.sub(r"\s*\(at .*\)$", "", error)
    if "overwrite" in cause or "twice" in cause:
        hint = "Give each setting and each [section] once."
    else:
        hint = next(hint for pattern, hint in _HINTS if re.search(pattern, line))
    return f"{path}, line {number}: {cause} in {quote(line.strip())}. {hint}"
