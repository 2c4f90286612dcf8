"""The replication README of a run, in the form that journals' data editors ask for."""

import json
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from pipeline.reporting.page import GENERATOR

SIMULATED = (
    "The paper's data are proprietary and were not used. `simulate/raw/` holds data drawn from the "
    "published estimates. The results show that the methods work; they are no new evidence for the "
    "paper."
)
MADE_UP = "`simulate/raw/` holds made-up data. The results show the method, and nothing else."
OWN_DATA = (
    "The data are the user's own, and their terms of use apply to these outputs: `ingest/` and "
    "`states/` hold row-level copies. Give the same files to `--data` to reproduce the run."
)


def render_readme(
    study: str,
    paper: str,
    simulated: bool,
    flags: str,
    overrides: Mapping[str, Any],
    manifests: Sequence[Mapping[str, Any]],
    replicates: bool = True,
) -> str:
    """Data availability, software, run times, and where each exhibit comes from."""
    last = manifests[-1]
    raw = {key.partition(":")[2]: digest for m in manifests for key, digest in m["raw"].items()}
    changed = {source: tree for source, tree in overrides.items() if tree}
    exhibits = [row for m in manifests for row in m["diagnostics"].get("exhibits", [])]
    machine = last["machine"]
    parts = [
        f"<!-- {GENERATOR} from the manifests in this folder. -->\n# Replication record: {study}",
        f"Model: {paper}",
        "## Data availability",
        (SIMULATED if replicates else MADE_UP) if simulated else OWN_DATA,
        _table(("File", "SHA-256"), raw.items()),
        "## Command",
        f"    dynprice replicate {study} {flags}" + ("" if simulated else " --data DIR"),
        "Settings that differ from the defaults:" if changed else "All settings are the defaults.",
        re.sub("(?m)^", "    ", json.dumps(changed, indent=1, default=str)) if changed else "",
        f"`dynprice status {study}` says whether the files here still follow from these.",
        "## Software and hardware",
        ", ".join(f"{name} {version}" for name, version in last["packages"].items()) + ".",
        f"{machine['system']} on {machine['processor']}, {machine['cores']} cores.",
        "## Stages",
        _table(
            ("Stage", "Finished (UTC)", "Profile", "Seed", "Seconds"),
            [
                (m["stage"], m["created"][:19], m["profile"], m["seed"], m["seconds"])
                for m in manifests
            ],
        ),
        f"Total: {sum(m['seconds'] for m in manifests):.0f} s.",
        "## Tables and figures" if exhibits else "",
        _table(
            ("Exhibit", "Title", "Command", "File"),
            [
                (name, title, f"dynprice report {study}", f"report/{file}")
                for name, title, file in exhibits
            ],
        ),
    ]
    return "\n\n".join(part for part in parts if part) + "\n"


def _table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    body = [[re.sub(r"([\\|<>*`\[\]$&])", r"\\\1", str(cell)) for cell in row] for row in rows]
    lines = [header, ["---"] * len(header), *body]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines) if body else ""
