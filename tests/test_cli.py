import re
import subprocess
import sys
import tomllib

import pytest
from click.testing import CliRunner

from pipeline import api
from pipeline.cli import main
from pipeline.errors import ConvergenceError
from pipeline.studies import PAPERS, STUDIES, load_study
from pipeline.workflow.hashing import hash_code
from pipeline.workflow.manifest import read_manifest
from pipeline.workflow.settings import load_settings
from pipeline.workflow.starter import settings_template


def dynprice(*arguments):
    return CliRunner().invoke(main, list(map(str, arguments)))


def test_help_and_status_import_nothing_heavy(tmp_path):
    code = (
        "import sys; from pipeline.cli import main;"
        f"main(['--help'], standalone_mode=False); main(['status', '--out', {str(tmp_path)!r}], "
        "standalone_mode=False);"
        "print('heavy:', sorted({'numpy', 'pandas', 'numba'} & set(sys.modules)))"
    )
    printed = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    ).stdout
    assert printed.endswith("heavy: []\n")
    assert all(study in printed for study in STUDIES)


@pytest.mark.parametrize("study", STUDIES)
def test_init_writes_files_that_run_unchanged_and_never_overwrites(study, tmp_path):
    mine = tmp_path / "mine"
    assert dynprice("init", study, mine).exit_code == 0
    result = dynprice(
        "states",
        study,
        "--data",
        mine,
        "--config",
        mine / "settings.toml",
        "--out",
        tmp_path / "out",
    )
    assert result.exit_code == 0, result.output
    assert read_manifest(tmp_path / "out" / study / "states").outputs
    again = dynprice("init", study, mine)
    assert again.exit_code == 2
    assert "already holds" in again.stderr


@pytest.mark.parametrize("name", STUDIES)
def test_uncommenting_every_setting_gives_the_defaults(name):
    study = load_study(name)
    everything = tomllib.loads(re.sub(r"(?m)^#(?=[^ \n])", "", settings_template(study)))
    assert load_settings(study.settings, study.specs, "quick", everything) == load_settings(
        study.settings, study.specs
    )


@pytest.mark.parametrize("name", PAPERS)
def test_no_estimator_imports_the_published_values_or_pricing(name):
    code = hash_code(f"pipeline.studies.{name}.stages.estimate")
    assert f"studies/{name}/stages/estimate.py" in code
    assert f"studies/{name}/paper.py" in hash_code(f"pipeline.studies.{name}.stages.simulate")
    assert f"studies/{name}/paper.py" not in code
    assert [file for file in code if "/supply/" in file] == []


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["replicate", "ebooks", "--set", "price.gird=9"], "Did you mean 'price.grid'"),
        (["replicate", "ebooks", "--set", "grid"], "key=value"),
        (["replicate", "ebooks", "--data", "nowhere"], "no such folder"),
        (["replicate", "ebooks", "--config", "nowhere.toml"], "nowhere.toml"),
        (["replicate", "--data", "."], "Name it"),
        (["simulate", "ebooks", "--data", "."], "makes its own data"),
        (["price", "ebook"], "ebooks"),
    ],
)
def test_bad_requests_exit_with_2_and_no_traceback(arguments, words, tmp_path):
    result = dynprice(*arguments, "--out", tmp_path)
    assert result.exit_code == 2
    assert words in result.stderr
    assert "Traceback" not in result.stderr


@pytest.mark.parametrize(
    ("error", "status"),
    [(ConvergenceError("stuck"), 3), (KeyboardInterrupt(), 130), (KeyError("bug"), 1)],
)
def test_each_failure_has_its_status(error, status, monkeypatch):
    def fail(*args, **kwargs):
        raise error

    monkeypatch.setattr(api, "run_stage", fail)
    result = dynprice("price", "ebooks")
    assert result.exit_code == status
    assert 0 < len(result.stderr.splitlines()) <= 2
    if status == 3:
        assert dynprice("price", "ebooks", "--debug").exception is error
