"""The record that a stage leaves beside its files: what it used and what it made."""

import json
import os
import platform
from dataclasses import asdict, dataclass, field, fields
from pathlib import Path
from typing import Any

from pipeline.errors import OutputError

FORMAT_VERSION = 1
MANIFEST = "manifest.json"
PACKAGES = ("dynprice", "numpy", "scipy", "pandas", "pyarrow", "numba", "matplotlib")

Hashes = dict[str, str | None]


@dataclass
class Dependencies:
    """Everything that a stage looked at, recorded as it looks.

    `inputs` are other stages' files, `raw` the user's files, and `specs` files of `data_specs`.
    A hash of `None` records that the file was absent.
    """

    code: Hashes = field(default_factory=dict)
    settings: dict[str, Any] = field(default_factory=dict)
    options: dict[str, Any] = field(default_factory=dict)
    inputs: Hashes = field(default_factory=dict)
    raw: Hashes = field(default_factory=dict)
    specs: Hashes = field(default_factory=dict)


@dataclass(kw_only=True)
class Manifest(Dependencies):
    study: str
    stage: str
    created: str
    seed: int
    profile: str
    outputs: Hashes
    packages: dict[str, str]
    machine: dict[str, Any]
    seconds: float
    summary: list[str]
    diagnostics: dict[str, Any]

    def write(self, folder: Path) -> None:
        record = {"tool": "dynprice", "format_version": FORMAT_VERSION, **asdict(self)}
        text = json.dumps(record, indent=1, allow_nan=False)
        (folder / MANIFEST).write_text(text, encoding="utf-8")


def read_manifest(folder: Path) -> Manifest | None:
    """The folder's manifest, or `None` if it has no readable one of ours."""
    path = folder / MANIFEST
    try:
        record = json.loads(path.read_text(encoding="utf-8"))
    except (FileNotFoundError, NotADirectoryError, ValueError):
        return None
    if not isinstance(record, dict) or record.get("tool") != "dynprice":
        return None
    check_format(record, path)
    names = [item.name for item in fields(Manifest)]
    if any(name not in record for name in names):
        return None
    return Manifest(**{name: record[name] for name in names})


def check_format(record: dict[str, Any], path: Path) -> None:
    if record.get("format_version") != FORMAT_VERSION:
        raise OutputError(
            f"{path} has format version {record.get('format_version')}, and this release reads "
            f"version {FORMAT_VERSION}. Upgrade dynprice, or choose another --out."
        )


def package_versions() -> dict[str, str]:
    from importlib.metadata import version

    return {"python": platform.python_version(), **{name: version(name) for name in PACKAGES}}


def describe_machine() -> dict[str, Any]:
    return {"system": platform.system(), "processor": platform.machine(), "cores": os.cpu_count()}
