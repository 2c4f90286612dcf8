"""Where the package and its data files are."""

from pathlib import Path

PACKAGE = Path(__file__).resolve().parents[1]

# A wheel holds data_specs inside the package; a checkout holds it beside the package.
DATA_SPECS = (PACKAGE if (PACKAGE / "data_specs").is_dir() else PACKAGE.parent) / "data_specs"
