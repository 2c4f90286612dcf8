"""The pages made from manifests alone: the index of all studies and each replication README."""

from pathlib import Path

from pipeline.reporting.page import GENERATOR, render_index
from pipeline.reporting.provenance import render_readme
from pipeline.workflow.manifest import read_manifest
from pipeline.workflow.run import RECORD, Run
from pipeline.workflow.store import write_atomically


def write_overview(run: Run) -> None:
    manifests = [
        read_manifest(run.folder / stage.name) for stage in run.study.stages if run.uses(stage)
    ]
    readme = render_readme(
        study=run.study.name,
        paper=run.study.paper,
        simulated=run.data is None,
        flags=f"--profile {run.profile} --seed {run.seed} --params {run.params}",
        overrides={"settings file": run.config, "--set": run.assigned},
        manifests=[vars(manifest) for manifest in manifests if manifest is not None],
        replicates=run.study.replicates,
    )
    write_unless_foreign(run.folder / "README.md", readme)
    folders = sorted(record.parent for record in run.folder.parent.glob(f"*/{RECORD}"))
    reports = [read_manifest(folder / "report") for folder in folders]
    page = run.folder.parent / "index.html"
    if any(reports) or (page.exists() and GENERATOR.encode() in page.read_bytes()):
        index = render_index(
            [{"study": m.study, **m.diagnostics} for m in reports if m is not None]
        )
        write_unless_foreign(page, index)


def write_unless_foreign(path: Path, content: str) -> Path:
    """A file of this name that the user made is left alone; ours goes beside it."""
    if path.exists() and GENERATOR.encode() not in path.read_bytes():
        path = path.with_stem(f"{path.stem}-dynprice")
    write_atomically(path, content)
    return path
