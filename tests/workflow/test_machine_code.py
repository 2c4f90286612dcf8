import os

from pipeline.workflow import hashing, machine_code


def test_a_cached_caller_is_discarded_when_its_callee_changes(tmp_path, monkeypatch):
    package = tmp_path / "pipeline"
    (package / "__pycache__").mkdir(parents=True)
    files = {
        "callee.py": ("njit = 1", 300),
        "caller.py": ("from pipeline.callee import njit", 100),
        "other.py": ("njit = 2", 100),
        "__pycache__/caller.f-1.py311.nbi": ("", 200),
        "__pycache__/other.f-1.py311.nbi": ("", 200),
    }
    for name, (text, time) in files.items():
        (package / name).write_text(text)
        os.utime(package / name, (time, time))
    for module in (hashing, machine_code):
        monkeypatch.setattr(module, "PACKAGE", package)
    machine_code.discard_stale_machine_code()
    assert [path.name for path in package.rglob("*.nbi")] == ["other.f-1.py311.nbi"]
