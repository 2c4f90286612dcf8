"""`dynprice init`: a settings file and example input files to start from."""

import json
import re
import shutil
import tempfile
from pathlib import Path

from pipeline.errors import OutputError
from pipeline.workflow.manifest import read_manifest
from pipeline.workflow.run import Options
from pipeline.workflow.runner import explaining_disk_errors, run_study
from pipeline.workflow.specs import DATA_SPECS
from pipeline.workflow.study import Study


def write_starter(study: Study, folder: Path, seed: int | None = None) -> list[Path]:
    """Write `settings.toml` and a small simulated sample into `folder`, overwriting nothing."""
    with explaining_disk_errors(folder), tempfile.TemporaryDirectory() as scratch:
        options = Options(out=scratch, profile="quick", seed=seed, jobs=1, quiet=True)
        simulated = run_study(study, options, "simulate")[-1].folder
        raw, manifest, text = simulated / "raw", read_manifest(simulated), settings_template(study)
        # Settings that have no default, and that the simulation knows for its own files.
        for key, value in (manifest.diagnostics.get("example", {}) if manifest else {}).items():
            text = re.sub(rf"(?m)^#{key} = \S+", f"{key} = {json.dumps(value)}", text, count=1)
        (raw / "settings.toml").write_text(text, encoding="utf-8")
        sources = sorted(raw.iterdir())
        taken = [source.name for source in sources if (folder / source.name).exists()]
        if taken:
            raise OutputError(f"{folder} already holds {', '.join(taken)}. Choose a new folder.")
        folder.mkdir(parents=True, exist_ok=True)
        return [Path(shutil.copyfile(source, folder / source.name)) for source in sources]


def settings_template(study: Study) -> str:
    """Every setting at its default, commented out so that `--profile` and presets still apply."""
    text = (study.specs / "settings.toml").read_text(encoding="utf-8")
    for section in ("checks", "input"):
        if f"\n[{section}]" not in text:
            text += "\n" + (DATA_SPECS / f"{section}.toml").read_text(encoding="utf-8")
    header = (
        f"# Settings of the {study.name} study. Each is shown at its default; to change one,\n"
        "# remove the # before its name.\n\n"
    )
    return header + re.sub(r"^(?![#\[\n]) *(?=\S)", "#", text, flags=re.MULTILINE)
