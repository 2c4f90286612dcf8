"""Install dynprice into a clean environment outside the checkout, and run it there.

    python .ci/check_install.py wheel|git [--all] [--oldest]

Every study must find its data files and get as far as `states`, and one runs to its report.
With `--all`, all do. Only the declared dependencies are installed, at their locked versions
or, with `--oldest`, at their declared lower bounds; the tests of the readers then run there too.
"""

import argparse
import subprocess
import tempfile
import tomllib
import venv
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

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

        venv.create(folder / "env", with_pip=True)
        package = f"git+{ROOT.as_uri()}"
        if arguments.source == "wheel":
            run("pip", "wheel", "--quiet", "--no-deps", "--wheel-dir", folder, ROOT)
            package = str(next(folder.glob("*.whl")))
        versions = ROOT / "requirements.lock"
        if arguments.oldest:
            project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
            versions = folder / "oldest.txt"
            versions.write_text("\n".join(project["dependencies"]).replace(">=", "=="))
        tools = ("pytest", "hypothesis", "openpyxl", "xlwt") if arguments.oldest else ()
        run("pip", "install", "--quiet", "--no-compile", "-c", versions, package, *tools)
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


if __name__ == "__main__":
    main()
