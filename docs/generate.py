"""`make docs`: each study's reference page, made from its files in `data_specs`."""

from pathlib import Path

from pipeline.studies import STUDIES, load_study
from pipeline.tables.spec import data_dictionary, load_specs

FOLDER = Path(__file__).resolve().parent / "reference"


def reference_page(name: str) -> str:
    specs = load_study(name).specs

    def quoted(path: Path) -> str:
        return f"```toml\n{path.read_text(encoding='utf-8').strip()}\n```"

    parts = [
        f"<!-- Made by `make docs` from data_specs/{name}. Edit those files. -->",
        f"# `{name}`: input tables and settings",
        f"The model is on [the study's page](../studies/{name}.md). [Input "
        "files](../input-files.md) covers file forms and the `[input]` section, and "
        "[Settings](../settings.md) how values are given.",
        "## Input tables",
        data_dictionary(load_specs(specs / "tables.toml")).strip(),
        "## Settings and their defaults",
        quoted(specs / "settings.toml"),
        "## The quick profile",
        quoted(specs / "quick.toml"),
    ]
    for preset in sorted(specs.glob("presets/*.toml")):
        parts += [f"## Preset `{preset.stem}`", quoted(preset)]
        if (layout := specs / preset.name).exists():
            parts += ["It reads these tables.", data_dictionary(load_specs(layout)).strip()]
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    for study in STUDIES:
        (FOLDER / f"{study}.md").write_text(reference_page(study), encoding="utf-8")
