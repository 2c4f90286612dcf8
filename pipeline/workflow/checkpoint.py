"""Finished tasks of an unfinished stage, kept as `.npz` files so that a rerun resumes."""

import dataclasses
import importlib
import io
import json
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from pipeline.workflow.store import write_atomically


def save(path: Path, value: Any) -> None:
    """Store numbers, text, arrays, and lists, tuples, dicts and our dataclasses of these."""
    arrays: dict[str, Any] = {}
    tree = json.dumps(_encode(value, arrays))
    buffer = io.BytesIO()
    np.savez(buffer, allow_pickle=False, tree=tree, **arrays)
    path.parent.mkdir(parents=True, exist_ok=True)
    write_atomically(path, buffer.getvalue())


def load(path: Path) -> tuple[bool, Any]:
    """Whether `path` holds a whole checkpoint, and its value if so."""
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as arrays:
            return True, _decode(json.loads(str(arrays["tree"])), arrays)
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
        return False, None


def _encode(value: Any, arrays: dict[str, Any]) -> Any:
    if isinstance(value, np.ndarray):
        key = f"array{len(arrays)}"
        arrays[key] = value
        return {"array": key}
    if isinstance(value, np.generic):
        return value.item()
    if dataclasses.is_dataclass(value):
        kind = type(value)
        content = {item.name: getattr(value, item.name) for item in dataclasses.fields(value)}
        return {"class": [kind.__module__, kind.__name__], "fields": _encode(content, arrays)}
    if isinstance(value, dict):
        return {"dict": [[_encode(k, arrays), _encode(v, arrays)] for k, v in value.items()]}
    if isinstance(value, tuple):
        return {"tuple": [_encode(item, arrays) for item in value]}
    if isinstance(value, list):
        return [_encode(item, arrays) for item in value]
    return value


def _decode(node: Any, arrays: Any) -> Any:
    match node:
        case list():
            return [_decode(item, arrays) for item in node]
        case {"array": key}:
            return arrays[key]
        case {"tuple": items}:
            return tuple(_decode(items, arrays))
        case {"dict": pairs}:
            return dict(_decode(pairs, arrays))
        case {"class": [module, name], "fields": content}:
            ours = module.startswith("pipeline.")
            kind: Any = getattr(importlib.import_module(module), name) if ours else None
            if not dataclasses.is_dataclass(kind) or not isinstance(kind, type):
                raise ValueError(f"{module}.{name} is not one of our dataclasses")
            return kind(**_decode(content, arrays))
    return node
