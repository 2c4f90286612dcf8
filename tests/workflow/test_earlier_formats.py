"""Outputs of format version 1 open, and are brought up to date without losing anything."""

import json

import pandas as pd

from pipeline import api
from pipeline.workflow.hashing import hash_folder


def test_a_run_from_before_plans_intervals_and_the_stages_folder_is_taken_up(tmp_path):
    options = {"out": tmp_path, "jobs": 1, "quiet": True}
    folder = api.run_stage("estimate", "adoption", profile="quick", seed=3, **options).folder
    estimates = pd.read_parquet(folder / "estimates.parquet")
    estimates.drop(columns=["lower", "upper"]).to_parquet(folder / "estimates.parquet")
    for name in ("draws", "myopic_draws"):
        (folder / f"{name}.parquet").unlink()
    manifest = json.loads((folder / "manifest.json").read_text())
    manifest["code"] = {name.replace("stages/", ""): x for name, x in manifest["code"].items()}
    manifest["outputs"] = {n: x for n, x in hash_folder(folder).items() if n != "manifest.json"}
    del manifest["settings"]["estimate"]["chain_steps"]
    (folder / "manifest.json").write_text(json.dumps(manifest))

    assert {s.stage: s.state for s in api.status("adoption", out=tmp_path)}["estimate"] == "stale"
    assert api.run_stage("estimate", "adoption", **options).ran
    pd.testing.assert_frame_equal(pd.read_parquet(folder / "estimates.parquet"), estimates)
    assert not (tmp_path / "adoption" / "set-aside").exists()
