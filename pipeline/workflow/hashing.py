"""Content hashes of files, of values, and of the code that a stage runs."""

import ast
import hashlib
import json
from functools import cache
from pathlib import Path
from typing import Any

from pipeline.workflow.specs import PACKAGE


def hash_file(path: Path) -> str | None:
    """The SHA-256 of the file's bytes, or `None` if there is no such file."""
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except (FileNotFoundError, IsADirectoryError, NotADirectoryError):
        return None


def hash_value(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()


def hash_folder(folder: Path) -> dict[str, str | None]:
    files = sorted(path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): hash_file(path) for path in files}


def hash_code(module: str) -> dict[str, str | None]:
    """The hash of every file of ours that `module` imports, directly or not.

    Comparing these same files later is enough: a new import changes one of them.
    """
    found: set[Path] = set()
    waiting = [module]
    while waiting:
        path = _source(waiting.pop())
        if path is not None and path not in found:
            found.add(path)
            waiting.extend(_imports(path.read_bytes()))
    # A module's templates are part of its code.
    found |= {t for path in found for t in path.parent.glob(f"templates/{path.stem}*")}
    return {path.relative_to(PACKAGE).as_posix(): hash_file(path) for path in sorted(found)}


def hash_package() -> str:
    """One hash of all the source, to tell whether a remote worker runs the same code."""
    sources = {path.relative_to(PACKAGE).as_posix(): path for path in PACKAGE.rglob("*.py")}
    return hash_value({name: path.read_text(encoding="utf-8") for name, path in sources.items()})


def _source(module: str) -> Path | None:
    top, *parts = module.split(".")
    path = PACKAGE.joinpath(*parts).with_suffix(".py")
    return path if top == PACKAGE.name and parts and path.is_file() else None


@cache
def _imports(source: bytes) -> list[str]:
    names: list[str] = []
    waiting: list[ast.AST] = [ast.parse(source)]
    while waiting:
        node = waiting.pop()
        # Most of a file is expressions, and none of those holds an import.
        waiting += [part for part in ast.iter_child_nodes(node) if not isinstance(part, ast.expr)]
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom) and node.module:
            names += [node.module, *(f"{node.module}.{alias.name}" for alias in node.names)]
    return names
