"""Copies of the project as a newcomer has them: set up, with nothing compiled."""

import shutil
import subprocess
import sys
from pathlib import Path

BASELINE = "07859e6"  # the first release
ROOT = Path(__file__).resolve().parents[1]


def fresh_copy(commit: str | None, folder: Path) -> Path:
    """`commit`, or else the files here as they stand, after its own `make setup`."""
    folder.mkdir()
    if commit is None:
        for name in _git("ls-files", "-z", "-co", "--exclude-standard").decode().split("\0"):
            if (ROOT / name).is_file():
                (folder / name).parent.mkdir(parents=True, exist_ok=True)
                shutil.copy2(ROOT / name, folder / name)
    else:
        subprocess.run(["tar", "-x", "-C", folder], input=_git("archive", commit), check=True)
    subprocess.run(["make", "-s", "setup", f"PYTHON={sys.executable}"], cwd=folder, check=True)
    return folder


def _git(*words: str) -> bytes:
    done = subprocess.run(["git", *words], cwd=ROOT, capture_output=True)
    if done.returncode:
        raise SystemExit(
            f"git {words[0]} failed: {done.stderr.decode().strip()}\nThe comparison needs a clone "
            "with its history: run `git fetch --unshallow`."
        )
    return done.stdout
