"""Writing to the output folder so that a stage appears whole or not at all."""

import os
import shutil
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from pipeline.errors import OutputError
from pipeline.workflow.hashing import hash_folder
from pipeline.workflow.manifest import MANIFEST, read_manifest

WORK = ".dynprice"
SET_ASIDE = "set-aside"
LEAVING = "leaving"


@contextmanager
def locked(folder: Path, tell: Callable[[str], None]) -> Iterator[None]:
    """Hold a study's folder alone, and tidy up after any run that was killed in it."""
    (folder / WORK).mkdir(parents=True, exist_ok=True)
    lock = FileLock(folder / WORK / "lock")
    try:
        lock.acquire(timeout=0)
    except Timeout:
        tell(f"Another run is using {folder}. Waiting for it; Ctrl-C gives up.")
        lock.acquire()
    try:
        for old in (folder / WORK).glob("old-*"):
            _retire(old, folder / old.name.removeprefix("old-"), tell)
        for draft in (folder / WORK).glob("new-*"):
            draft.unlink() if draft.is_symlink() else shutil.rmtree(draft)
        for entry in (folder / WORK / LEAVING).glob("*/*"):
            if not os.path.lexists(folder / entry.name):
                entry.rename(folder / entry.name)
        shutil.rmtree(folder / WORK / LEAVING, ignore_errors=True)
        yield
    finally:
        lock.release()


@contextmanager
def replacing(target: Path, tell: Callable[[str], None]) -> Iterator[Path]:
    """An empty folder to fill, which takes the place of `target` if the block ends well."""
    _check_ours(target)
    work = target.parent / WORK
    draft, old = work / f"new-{target.name}", work / f"old-{target.name}"
    draft.mkdir()
    try:
        yield draft
        _check_ours(target)
        if os.path.lexists(target):
            target.rename(old)
        draft.rename(target)
    finally:
        shutil.rmtree(draft, ignore_errors=True)
        if os.path.lexists(old):
            _retire(old, target, tell)


def write_atomically(path: Path, content: str | bytes) -> None:
    """Replace one file, so that a reader sees the old content or the new and never a part."""
    draft = path.with_name(f".{path.name}.{os.getpid()}.tmp")
    try:
        draft.write_bytes(content.encode() if isinstance(content, str) else content)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def _check_ours(target: Path) -> None:
    empty = target.is_dir() and not any(target.iterdir())
    if target.exists() and not empty and read_manifest(target) is None:
        raise OutputError(
            f"{target} has no readable {MANIFEST} of ours, so it will not be replaced. "
            "Move or delete it, or choose another --out."
        )


def _retire(old: Path, target: Path, tell: Callable[[str], None]) -> None:
    """Put a displaced folder back if nothing took its place; otherwise delete what we wrote."""
    if not os.path.lexists(target):
        old.rename(target)
        return
    if old.is_symlink():
        linked = (target.parent / old.readlink()).resolve()
        old.unlink()
        tell(f"{target} was a link. It now holds the new files, and {linked} is left as it was.")
        return
    manifest = read_manifest(old)
    ours = manifest.outputs if manifest else {}
    foreign = [
        name
        for name, digest in hash_folder(old).items()
        if name != MANIFEST and ours.get(name) != digest
    ]
    if foreign:
        (target.parent / SET_ASIDE).mkdir(exist_ok=True)
        kept = Path(tempfile.mkdtemp(prefix=f"{target.name}-", dir=target.parent / SET_ASIDE))
        for name in foreign:
            (kept / name).parent.mkdir(parents=True, exist_ok=True)
            (old / name).rename(kept / name)
        tell(f"Files edited in or added to {target} were moved to {kept}: {', '.join(foreign[:5])}")
    # Renamed first, so that a half-deleted folder is never mistaken for one to put back.
    doomed = old.with_name(f"new-{target.name}")
    shutil.rmtree(doomed, ignore_errors=True)
    shutil.rmtree(old.rename(doomed))
