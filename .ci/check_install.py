"""Install dynprice into a clean environment outside the checkout, and run it there.

    python .ci/check_install.py wheel|git [--all] [--oldest]

Every study must find its data files and get as far as `states`, and one runs to its report.
With `--all`, all do. Only the declared dependencies are installed, at their locked versions
or, with `--oldest`, at their declared lower bounds; the tests of the readers then run there too.
Locked versions are linked from the running environment, which spares unpacking them again.
"""

import argparse
import subprocess
import tempfile
import tomllib
import venv
from concurrent.futures import ThreadPoolExecutor
from importlib import metadata
from pathlib import Path

from packaging.requirements import Requirement

from pipeline.studies import STUDIES

ROOT = Path(__file__).resolve().parents[1]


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

        def run_study(study: str) -> None:
            command = "replicate" if arguments.all or study == "adoption" else "states"
            run("dynprice", command, study, "--profile", "quick", "--jobs", 1, "--quiet")

        with ThreadPoolExecutor(2) as pool:
            list(pool.map(run_study, STUDIES))
        if not (folder / "outputs" / "index.html").is_file():
            raise SystemExit("The installed package wrote no report.")
    print(f"Installed from {arguments.source}, dynprice runs.")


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
