"""Install dynprice into a clean environment outside the checkout, and run it there.

    python .ci/check_install.py wheel|git [--all] [--oldest]

Every file of the package and of `data_specs` must arrive unchanged, every module must import, and
every library that any function imports must be there. One study then runs to its report, or with
`--all` each does. Only the declared dependencies are installed, at their locked versions
or, with `--oldest`, at their declared lower bounds; the tests of the readers then run there too.
Locked versions are linked from the running environment, which spares unpacking them again.
"""

import argparse
import ast
import filecmp
import subprocess
import tempfile
import tomllib
import venv
from importlib import metadata
from pathlib import Path

from packaging.requirements import Requirement

from pipeline.studies import STUDIES

ROOT = Path(__file__).resolve().parents[1]
OPTIONAL = {"distributed"}  # of the extra `cluster`
IMPORT_ALL = """
import importlib, importlib.util, pathlib, sys, pipeline
from pipeline.studies import STUDIES, load_study
from pipeline.workflow.settings import load_settings
missing = [name for name in sys.argv[1:] if importlib.util.find_spec(name) is None]
if missing:
    sys.exit(f"Imported but not declared: {missing}")
home = pathlib.Path(pipeline.__file__).parent
for file in home.rglob("[!_]*.py"):
    importlib.import_module(".".join(file.relative_to(home.parent).with_suffix("").parts))
for study in map(load_study, STUDIES):
    load_settings(study.settings, study.specs)
"""


def main() -> None:
    parser = argparse.ArgumentParser(description="Check that an installed dynprice runs.")
    parser.add_argument("source", choices=["wheel", "git"])
    parser.add_argument("--all", action="store_true", help="replicate every study")
    parser.add_argument("--oldest", action="store_true", help="use the lower bounds")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)

        def run(program: str, *words: object) -> None:
            subprocess.run(
                [folder / "env" / "bin" / program, *map(str, words)], cwd=folder, check=True
            )

        venv.create(folder / "env", symlinks=True)
        project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
        packages = next(folder.glob("env/lib/*/site-packages"))
        link(["pip", *(() if arguments.oldest else project["dependencies"])], packages)
        pip = ("python", "-m", "pip", "--quiet", "--disable-pip-version-check")
        package = f"git+{ROOT.as_uri()}"
        if arguments.source == "wheel":
            run(*pip, "wheel", "--no-deps", "--wheel-dir", folder, ROOT)
            package = str(next(folder.glob("*.whl")))
        versions = ROOT / "requirements.lock"
        if arguments.oldest:
            versions = folder / "oldest.txt"
            versions.write_text("\n".join(project["dependencies"]).replace(">=", "=="))
        tools = ("pytest", "hypothesis", "openpyxl", "xlwt") if arguments.oldest else ()
        run(*pip, "install", "--no-compile", "-c", versions, package, *tools)
        if arguments.oldest:
            run("pytest", "--quiet", "-p", "no:cacheprovider", ROOT / "tests" / "tables")
        check_files(packages / "pipeline")
        run("python", "-c", IMPORT_ALL, *libraries())
        studies = STUDIES if arguments.all else ["adoption"]
        jobs = () if arguments.all else ("--jobs", 1)
        run("dynprice", "replicate", *studies, "--profile", "quick", *jobs, "--quiet")
        if not (folder / "outputs" / "index.html").is_file():
            raise SystemExit("The installed package wrote no report.")
    print(f"Installed from {arguments.source}, dynprice runs.")


def check_files(installed: Path) -> None:
    for source, target in (("pipeline", installed), ("data_specs", installed / "data_specs")):
        files = [
            file.relative_to(ROOT / source)
            for file in (ROOT / source).rglob("[!.]*")
            if file.is_file() and "__pycache__" not in file.parts
        ]
        _, changed, missing = filecmp.cmpfiles(ROOT / source, target, files, shallow=False)
        if changed or missing:
            raise SystemExit(f"Not installed as in {source}: {[*map(str, changed + missing)]}")


def libraries() -> set[str]:
    """All that the package imports, inside functions too."""
    found = set()
    for file in (ROOT / "pipeline").rglob("*.py"):
        for node in ast.walk(ast.parse(file.read_bytes())):
            if isinstance(node, ast.Import):
                found |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom) and node.module:
                found.add(node.module)
    return {name.partition(".")[0] for name in found} - OPTIONAL


def link(requirements: list[str], packages: Path) -> None:
    """Put into `packages` what `requirements` need here, directly or not, and nothing else."""
    waiting, seen = list(map(Requirement, requirements)), set()
    while waiting:
        wanted = waiting.pop()
        if (key := (wanted.name, frozenset(wanted.extras))) in seen:
            continue
        seen.add(key)
        found = metadata.distribution(wanted.name)
        for top in {file.parts[0] for file in found.files or ()} - {"..", "__pycache__"}:
            if not (packages / top).exists():
                (packages / top).symlink_to(str(found.locate_file(top)))
        for need in map(Requirement, found.requires or ()):
            extras = ({"extra": extra} for extra in ("", *wanted.extras))
            if need.marker is None or any(map(need.marker.evaluate, extras)):
                waiting.append(need)


if __name__ == "__main__":
    main()
