import os
import shutil
import subprocess
import sys

import pytest

from pipeline.workflow.specs import PACKAGE

HEAD = "from pipeline.numerics.machine_code import cached_njit\n"
INNER = HEAD + "@cached_njit()\ndef inner():\n    return {}\n"
OUTER = HEAD + (
    "from pipeline.numerics.constant import SCALE\nfrom pipeline.numerics.inner import inner\n"
    "@cached_njit()\ndef outer():\n    return SCALE * inner()\n"
)
CALL = "from pipeline.numerics.outer import outer; print(outer(), len(outer.stats.cache_hits))"


@pytest.fixture
def installed(tmp_path):
    """A package that cannot hold a cache, even for root: a file takes the folder's name."""
    folder = tmp_path / "site" / "pipeline" / "numerics"
    folder.mkdir(parents=True)
    shutil.copy(PACKAGE / "numerics" / "machine_code.py", folder)
    files = {"inner.py": INNER.format(1), "outer.py": OUTER, "constant.py": "SCALE = 1\n"}
    for name, text in (files | {"__pycache__": "", "../__init__.py": ""}).items():
        (folder / name).write_text(text)
    return folder


def call(installed, home):
    """What the function returns, whether it came from the cache, and any warning."""
    environment = {name: value for name, value in os.environ.items() if "CACHE" not in name}
    done = subprocess.run(
        [sys.executable, "-B", "-c", CALL],
        cwd=installed.parents[1],
        env=environment | {"HOME": str(home)},
        capture_output=True,
        text=True,
        check=True,
    )
    return *map(int, done.stdout.split()), done.stderr


def test_a_read_only_install_caches_until_an_upgrade_changes_what_is_called(installed, tmp_path):
    assert call(installed, tmp_path) == (1, 0, "")
    assert call(installed, tmp_path) == (1, 1, "")
    (installed / "inner.py").write_text(INNER.format(2))
    assert call(installed, tmp_path) == (2, 0, "")
    (installed / "constant.py").write_text("SCALE = 3\n")
    assert call(installed, tmp_path) == (6, 0, "")


def test_a_cache_emptied_by_a_crash_is_rebuilt(installed, tmp_path):
    call(installed, tmp_path)
    for file in (*tmp_path.rglob("outer*.nbi"), *tmp_path.rglob("inner*.nbc")):
        file.write_bytes(b"")
    assert call(installed, tmp_path) == (1, 0, "")
    assert call(installed, tmp_path) == (1, 1, "")


def test_with_nowhere_to_cache_it_runs_and_names_the_remedy(installed):
    value, cached, warning = call(installed, installed / "__pycache__")
    assert (value, cached, warning.count("NUMBA_CACHE_DIR")) == (1, 0, 1)


def test_all_cached_code_goes_through_that_cache():
    plain = [path.name for path in PACKAGE.rglob("*.py") if b"cache=True" in path.read_bytes()]
    assert plain == ["machine_code.py"]
