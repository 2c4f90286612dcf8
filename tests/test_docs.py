import os
import re
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from docs.generate import FOLDER, reference_page
from pipeline.cli import main
from pipeline.studies import STUDIES

ROOT = Path(__file__).parents[1]


def run_commands(page, folder, after=""):
    """Run the page's shell blocks that follow the heading `after`, as if in a checkout."""
    (folder / "examples").symlink_to(ROOT / "examples")
    (folder / ".venv").symlink_to(sys.prefix)
    text = page.read_text().partition(after)[2].partition("\n##")[0] if after else page.read_text()
    script = "".join(re.findall(r"```sh\n(.*?)```", text, flags=re.DOTALL))
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(
        ["bash", "-ec", script],
        cwd=folder,
        # The other core has tests of its own, so workers would only add their start-up.
        env=os.environ | {"PATH": path, "LOKY_MAX_CPU_COUNT": "1"},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_the_tutorials_commands_run(tmp_path):
    printed = run_commands(ROOT / "docs" / "tutorial.md", tmp_path)
    assert "estimate: fresh" in printed
    for page in ("README.md", "docs/tutorial.md", "docs/studies/shop.md"):
        shown = re.search(r"Plan: .*?\$[\d.]+ to", (ROOT / page).read_text())[0]
        assert shown in printed
    plan = pd.read_parquet(tmp_path / "outputs/shop/price/plan.parquet")
    assert plan.query("role == 'consumable'")["price"].tolist() == [33, 33]
    assert "lifetime_value" in printed


def test_the_ebooks_example_runs_on_the_complete_journey(tmp_path):
    printed = run_commands(ROOT / "examples" / "README.md", tmp_path, after="### ebooks")
    assert "84.51°" in printed
    assert "954 book lines" in printed
    assert "a weak prior decided" in printed and "Plan: keep today's prices" in printed
    assert (tmp_path / "outputs/journey/ebooks/report/index.html").exists()


@pytest.mark.parametrize("study", STUDIES)
def test_reference_pages_are_current(study):
    assert (FOLDER / f"{study}.md").read_text() == reference_page(study), "run `make docs`"


def test_every_command_and_option_is_documented():
    page = (ROOT / "docs" / "commands.md").read_text()
    options = [
        name
        for option in main.commands["replicate"].params
        for name in option.opts
        if name[0] == "-"
    ]
    assert [
        name for name in [*main.commands, *options] if not re.search(rf"[` ]{name}\b", page)
    ] == []


def test_links_between_pages_lead_somewhere():
    pages = [ROOT / "README.md", *ROOT.glob("docs/**/*.md"), *ROOT.glob("examples/*.md")]
    links = [
        (page, link)
        for page in pages
        for link in re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text())
    ]
    assert len(links) > 20
    assert [(page.name, link) for page, link in links if not (page.parent / link).exists()] == []
