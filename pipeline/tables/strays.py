"""Files that look like part of a table and would not be read. None is passed over in silence."""

import re
from collections.abc import Mapping
from fnmatch import fnmatchcase
from pathlib import Path

from pipeline.tables.discover import could_hold_data, entries, first_stem
from pipeline.tables.names import nearest, plain
from pipeline.tables.options import InputSettings


def unread_files(
    found: Mapping[str, list[Path]], directory: Path, options: InputSettings
) -> dict[str, list[str]]:
    """By table, the other files in `directory` that have its name in theirs, or nearly so.

    For a table in `input.files`, they are those that a pattern misses only by the ending.
    """
    read = [path for paths in found.values() for path in paths]
    stems = {first_stem(path) for path in read if path.parent == directory}
    named = [table for table in found if not options.files.get(table)]
    unread: dict[str, list[str]] = {}
    for entry in entries(directory):
        stem = first_stem(entry)
        if stem in stems or not could_hold_data(entry) or any(entry in p.parents for p in read):
            continue
        owners = [table for table in named if plain(table) in plain(stem)]
        owners += filter(None, [nearest(re.sub(r"\d", "", stem), named, 0.85)])
        owners += [
            table
            for table in found
            for pattern in options.files.get(table, ())
            if "*" in (start := pattern.partition(".")[0].lower())
            and start != "*"
            and fnmatchcase(stem, start)
        ]
        if owners:
            unread.setdefault(max(owners, key=len), []).append(entry.name)
    return unread
