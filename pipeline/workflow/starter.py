"""`dynprice init`: a settings file and example input files to start from."""

import json
import re
import shutil
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any

from pipeline.errors import OutputError, SettingsError
from pipeline.workflow.manifest import read_manifest
from pipeline.workflow.run import Options, resolve
from pipeline.workflow.runner import explaining_disk_errors, run_study
from pipeline.workflow.settings import Tree, merge, nest
from pipeline.workflow.specs import DATA_SPECS
from pipeline.workflow.study import Study


def write_starter(study: Study, folder: Path, options: Options) -> list[Path]:
    """Write `settings.toml` and a simulated sample into `folder`, overwriting nothing.

    The sample follows the settings in `options`, and the settings file holds them.
    """
    if options.data is not None:
        raise SettingsError("init writes example data, and reads none. Leave out --data.")
    with explaining_disk_errors(folder), tempfile.TemporaryDirectory() as scratch:
        profile = options.profile or "quick"
        options = replace(options, out=scratch, profile=profile, jobs=1, quiet=True)
        run = resolve(study, options, inherit=False)
        simulated = run_study(study, options, "simulate")[-1].folder
        raw, manifest = simulated / "raw", read_manifest(simulated)
        # Settings that have no default, and that the simulation knows for its own files.
        example = nest(manifest.diagnostics.get("example", {}) if manifest else {})
        chosen = merge(merge(example, run.config), run.assigned)
        text = _with_values(settings_template(study), chosen)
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


def _with_values(text: str, values: Tree, table: str = "") -> str:
    """The template with each of `values` in place of its commented default, or under its table."""
    form = re.compile(rf"(?m)^\[{re.escape(table)}\].*\n" if table else r"\n\n")
    for name, value in values.items():
        key = name if re.fullmatch(r"[\w-]+", name, re.ASCII) else _toml(name)
        if isinstance(value, dict):
            text = _with_values(text, value, f"{table}.{key}".lstrip("."))
            continue
        if not form.search(text):
            text += f"\n[{table}]\n"
        heading = form.search(text)
        assert heading is not None
        own, *rest = re.split(r"(?m)^(?=\[)", text[heading.end() :], maxsplit=1)
        line = f"{key} = {_toml(value)}"
        default = re.search(rf"(?m)^#{re.escape(key)} = .*?(?= +#|$)", own)
        own = own[: default.start()] + line + own[default.end() :] if default else f"{line}\n{own}"
        text = text[: heading.end()] + own + "".join(rest)
    return text


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{_toml(k)} = {_toml(v)}" for k, v in value.items()) + "}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_toml, value))}]"
    return json.dumps(value, ensure_ascii=False, default=str)
