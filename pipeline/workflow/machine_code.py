"""Keeping numba's cache honest."""

from contextlib import suppress
from pathlib import Path

from pipeline.workflow.hashing import hash_code
from pipeline.workflow.specs import PACKAGE


def discard_stale_machine_code() -> None:
    """Delete cached functions that are older than compiled code which their file imports.

    numba checks only a function's own file, so after an edit or a `git pull` it would go on running
    the old version of a function called from another.
    """
    compiled = {
        path.relative_to(PACKAGE).as_posix(): path.stat().st_mtime
        for path in PACKAGE.rglob("*.py")
        if path.parent.name == "numerics" or b"njit" in path.read_bytes()
    }
    newest = max(compiled.values(), default=0.0)
    imports: dict[Path, list[str]] = {}
    for index in PACKAGE.rglob("__pycache__/*.nbi"):
        # Another run may be doing the same, or the folder may be read-only.
        with suppress(OSError):
            built, source = (
                index.stat().st_mtime,
                index.parent.parent / index.name.partition(".")[0],
            )
            if built < newest:
                if source not in imports:
                    imports[source] = list(
                        hash_code(".".join(source.relative_to(PACKAGE.parent).parts))
                    )
                if any(compiled.get(name, 0.0) > built for name in imports[source]):
                    index.unlink()
