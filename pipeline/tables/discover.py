"""Which files of a folder hold which table."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from fnmatch import fnmatchcase
from pathlib import Path

from pipeline.errors import InputError, SettingsError
from pipeline.tables.limits import MAX_FILES, check_size
from pipeline.tables.names import nearest, plain, suggest
from pipeline.tables.options import InputSettings
from pipeline.tables.spec import TableSpec

TEXT = (".csv", ".tsv", ".txt", ".tab", ".dat")
FORMATS = {
    **{suffix + packed: "text" for suffix in TEXT for packed in ("", ".gz")},
    **dict.fromkeys((".parquet", ".pq"), "parquet"),
    **dict.fromkeys((".xlsx", ".xlsm", ".xlsb", ".xls", ".ods"), "workbook"),
    **dict.fromkeys((".sav", ".zsav"), "sav"),
    ".dta": "dta",
    ".sas7bdat": "sas7bdat",
    ".xpt": "xport",
    ".por": "por",
}
_UNREAD = (".zip", ".7z", ".bz2", ".xz", ".zst", ".json", ".jsonl", ".feather", ".rds", ".rdata")
_MONTH = "(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
# A part is numbered or dated. "_old", "_v2" and " (1)" mark copies, which would count twice.
_PART = re.compile(
    rf"(?:[-_. ]*(?:part|chunk|wave|year|file|fy|[pqmhy]|{_MONTH})?[-_. ]*\d++)++"
    rf"(?:[-_. ]{_MONTH})?"
)


def find_files(
    specs: Mapping[str, TableSpec], directory: Path, options: InputSettings
) -> dict[str, list[Path]]:
    """The files of each table, sorted by name. Absent optional tables are left out."""
    found, faults = locate(specs, directory, options)
    if faults:
        raise InputError("\n".join(faults))
    return found


def locate(
    specs: Mapping[str, TableSpec], directory: Path, options: InputSettings
) -> tuple[dict[str, list[Path]], list[str]]:
    """The files of the tables that can be found, and what is wrong with the others."""
    check_mapping(specs, options)
    if not directory.is_dir():
        state = "is a file" if directory.exists() else "does not exist"
        raise InputError(f"{directory} {state}. Give the folder that holds {', '.join(specs)}.")
    mapped = {
        table: {pattern: _glob(directory, pattern) for pattern in patterns}
        for table, patterns in options.files.items()
        if patterns
    }
    taken = {path for hits in mapped.values() for paths in hits.values() for path in paths}
    named: dict[str | None, list[tuple[Path, str]]] = defaultdict(list)
    for entry in _entries(directory):
        if entry not in taken and (entry.is_dir() or format_of(entry)):
            owner, rest = _owner(_stem(entry), specs)
            named[owner].append((entry, rest))

    found = {}
    faults: list[str] = []
    for table, spec in specs.items():
        try:
            paths = _mapped(table, mapped[table]) if table in mapped else _named(table, named)
            _check_formats(table, paths)
            if table not in mapped:
                _check_unread_parts(table, paths, directory, specs)
            if paths:
                found[table] = paths
            else:
                _check_absence(spec, directory, [entry for entry, _ in named[None]])
        except InputError as error:
            faults.append(str(error))
    return found, faults


def format_of(path: Path) -> str | None:
    """The kind of file that the name's ending stands for."""
    return FORMATS.get(path.name[len(_stem(path)) :].lower())


def check_mapping(specs: Mapping[str, TableSpec], options: InputSettings) -> None:
    """Refuse settings that name a table, column or category that the study does not have."""
    faults: list[str] = []

    def known(setting: str, names: Iterable[str], kind: str, valid: list[str]) -> list[str]:
        faults.extend(
            f"{setting}: there is no {kind} '{name}'. {suggest(name, valid)}"
            for name in names
            if name not in valid
        )
        return [name for name in names if name in valid]

    known("input.files", options.files, "table", list(specs))
    known("input.tables", options.tables, "table", list(specs))
    for table in known("input.columns", options.columns, "table", list(specs)):
        known(f"input.columns.{table}", options.columns[table], "column", specs[table].names)
    for table in known("input.values", options.values, "table", list(specs)):
        setting, columns = f"input.values.{table}", options.values[table]
        for column in known(setting, columns, "column", specs[table].names):
            if allowed := specs[table].column(column).values:
                fine = {"", *map(plain, allowed)}
                wrong = [ours for ours in columns[column].values() if plain(ours) not in fine]
                known(f"{setting}.{column}", wrong, "category", list(allowed))
    if faults:
        raise SettingsError("\n".join(faults))


def _entries(folder: Path) -> list[Path]:
    """A folder's contents without hidden files and the lock files of open spreadsheets."""
    try:
        return sorted(p for p in folder.iterdir() if not p.name.startswith((".", "~$")))
    except OSError as error:
        raise InputError(f"Cannot list the folder {folder}: {error.strerror}.") from None


def _tables_in(folder: Path, depth: int = 4) -> list[Path]:
    paths = []
    for entry in _entries(folder):
        if entry.is_dir():
            paths += _tables_in(entry, depth - 1) if depth else []
        elif format_of(entry):
            paths.append(entry)
    return paths


def _stem(path: Path) -> str:
    ending = next((end for end in FORMATS if path.name.lower().endswith(end)), "")
    return path.name[: len(path.name) - len(ending)]


def _owner(stem: str, tables: Iterable[str]) -> tuple[str | None, str]:
    """The table with the longest name that starts `stem`, and what follows that name."""
    for table in sorted(tables, key=len, reverse=True):
        name = "[-_ ]?".join(map(re.escape, table.lower().split("_")))
        if match := re.fullmatch(rf"{name}(?![a-z])(.*)", stem.lower().strip()):
            # Windows hides endings, so that people save market.csv.txt.
            return table, "" if match[1] in FORMATS else match[1]
    return None, ""


def _glob(directory: Path, pattern: str) -> list[Path]:
    paths = [directory]
    for part in Path(pattern.replace("\\", "/")).parts:
        matches = []
        for folder in filter(Path.is_dir, paths):
            if (folder / part).exists():
                matches.append(folder / part)
            else:
                matches += [
                    p for p in _entries(folder) if fnmatchcase(p.name.lower(), part.lower())
                ]
        paths = matches
    return [file for path in paths for file in (_tables_in(path) if path.is_dir() else [path])]


def _mapped(table: str, hits: Mapping[str, list[Path]]) -> list[Path]:
    for pattern, paths in hits.items():
        if not paths:
            raise InputError(f"No file matches '{pattern}'. Correct input.files.{table}.")
    return sorted({path for paths in hits.values() for path in paths})


def _named(table: str, named: Mapping[str | None, list[tuple[Path, str]]]) -> list[Path]:
    entries = [(p, rest) for p, rest in named[table] if not p.is_dir() or _tables_in(p)]
    whole = [path for path, rest in entries if not rest]
    parts = [path for path, rest in entries if _PART.fullmatch(rest)]
    if len(whole) > 1 or (whole and parts):
        raise InputError(_twice(table, whole + parts))
    unsure = [path.name for path, _ in entries if path not in parts]
    if unsure and not whole:
        raise InputError(
            f"Cannot tell whether the table {table} includes {', '.join(unsure)}. Name the table's "
            f"file {table}.csv, number its parts, or list its files in input.files.{table}."
        )
    return [file for p in whole or parts for file in (_tables_in(p) if p.is_dir() else [p])]


def _check_formats(table: str, paths: list[Path]) -> None:
    check_size(f"The number of files of {table}", len(paths), MAX_FILES, "Join some of them.")
    copies = defaultdict(list)
    for path in paths:
        copies[path.parent, _stem(path).lower()].append(path)
    for same in copies.values():
        if len(same) > 1:
            raise InputError(_twice(table, same))


def _check_unread_parts(
    table: str, paths: list[Path], directory: Path, tables: Iterable[str]
) -> None:
    """One year still in its archive must not be passed over while the others are read."""
    read = {(path.parent, path.name.partition(".")[0].lower()) for path in paths}
    for folder in sorted({folder for folder, _ in read}):
        for entry in _entries(folder):
            stem = entry.name.partition(".")[0].lower()
            if entry.suffix.lower() not in _UNREAD or (folder, stem) in read:
                continue
            owner, rest = _owner(stem, tables)
            if folder != directory or (owner == table and _PART.fullmatch(rest)):
                raise InputError(
                    f"{entry.name} looks like a part of {table}, in a format that is not read. "
                    "Unpack it, save it as CSV, or move it away."
                )


def _twice(table: str, paths: list[Path]) -> str:
    return (
        f"The table {table} is there more than once: {', '.join(p.name for p in paths[:6])}. "
        f"Keep one copy, or list the files to read in input.files.{table}."
    )


def _check_absence(spec: TableSpec, directory: Path, strangers: list[Path]) -> None:
    """An optional table may be absent, but not misspelt or in a format that is not read."""
    unread = [
        path.name
        for path in _entries(directory)
        if path.is_file() and plain(path.name.partition(".")[0]) == plain(spec.name)
    ]
    stems = {_stem(path): path.name for path in strangers}
    close = nearest(spec.name, stems, 0.9 if spec.optional else 0.7)
    if spec.optional and not (unread or close):
        return
    remedy = f"Add {spec.name}.csv, or name your file in input.files.{spec.name}."
    if unread:
        remedy = f"{unread[0]} is in a format that is not read: save it as CSV, parquet or xlsx."
    elif close:
        remedy = f"Is it {stems[close]}? {remedy}"
    raise InputError(f"{directory} has no file for the table {spec.name}. {remedy}")
