"""Which files of a folder hold which table."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from fnmatch import fnmatchcase
from pathlib import Path

from pipeline.errors import InputError, SettingsError
from pipeline.tables.limits import MAX_FILES, MAX_TEXT_BYTES, SAMPLE, check_size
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
# Notes, programs, pictures and checksums. A file with any other ending may hold rows.
_NOT_DATA = re.compile(
    r"(?i).*\.(md|rst|pdf|docx?|rtf|odt|pptx?|tex|html?|log|smcl|lst|out|ini|toml|ya?ml|cfg|bak|old"
    r"|orig|py|ipynb|r|rmd|do|dct|sas|sps|spv|sql|sh|bat|jl|m|sas7bcat|sas7bndx|png|jpe?g|gif|svg"
    r"|crc|md5|sha\d*|lnk)|thumbs\.db|readme.*|licen[cs]e.*"
    r"|_(success|\w*metadata|started\w*|committed\w*)"
)
_DEPTH = 12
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
    for entry in entries(directory):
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


def could_hold_data(path: Path) -> bool:
    """False for a file that is known to be something else, such as a note or a program."""
    return not _NOT_DATA.fullmatch(path.name)


def first_stem(path: Path) -> str:
    """The name without any of its endings, which an archive shares with what it holds."""
    return path.name.partition(".")[0].lower()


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


def entries(folder: Path) -> list[Path]:
    """A folder's contents without hidden files and the lock files of open spreadsheets."""
    try:
        return sorted(p for p in folder.iterdir() if not p.name.startswith((".", "~$")))
    except OSError as error:
        raise InputError(f"Cannot list the folder {folder}: {error.strerror}.") from None


def _files_in(folder: Path, depth: int = _DEPTH) -> list[Path]:
    if not depth:
        raise InputError(f"{folder} is over {_DEPTH} folders deep. Look for a link in a circle.")
    inside = entries(folder)
    return [file for p in inside for file in (_files_in(p, depth - 1) if p.is_dir() else [p])]


def _tables_in(folder: Path) -> list[Path]:
    return list(filter(format_of, _files_in(folder)))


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
                matches += [p for p in entries(folder) if fnmatchcase(p.name.lower(), part.lower())]
        paths = matches
    return [file for path in paths for file in (_tables_in(path) if path.is_dir() else [path])]


def _mapped(table: str, hits: Mapping[str, list[Path]]) -> list[Path]:
    for pattern, paths in hits.items():
        if not paths:
            raise InputError(f"No file matches '{pattern}'. Correct input.files.{table}.")
    return sorted({path for paths in hits.values() for path in paths})


def _named(table: str, named: Mapping[str | None, list[tuple[Path, str]]]) -> list[Path]:
    held = [(p, rest) for p, rest in named[table] if not p.is_dir() or _tables_in(p)]
    whole = [path for path, rest in held if not rest]
    parts = [path for path, rest in held if _PART.fullmatch(rest)]
    if len(whole) > 1 or (whole and parts):
        raise InputError(_twice(table, whole + parts))
    unsure = [path.name for path, _ in held if path not in parts]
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
        # Here, since the files are hashed before they are read.
        check_size(f"The size in bytes of {path.name}", _size(path), MAX_TEXT_BYTES, SAMPLE)
        copies[path.parent, _stem(path).lower()].append(path)
    for same in copies.values():
        if len(same) > 1:
            raise InputError(_twice(table, same))


def _size(path: Path) -> int:
    """Zero for a broken link, which the reader reports."""
    return path.stat().st_size if path.exists() else 0


def _check_unread_parts(
    table: str, paths: list[Path], directory: Path, tables: Iterable[str]
) -> None:
    """One year still in its archive must not be passed over while the others are read."""
    read = {(path.parent, first_stem(path)) for path in paths}
    for entry in entries(directory):
        owner, rest = _owner(first_stem(entry), tables)
        if owner != table or not (_PART.fullmatch(rest) or (entry.is_dir() and not rest)):
            continue
        for file in _files_in(entry) if entry.is_dir() else [entry]:
            # An archive may lie beside the file or the folder that was unpacked from it.
            unpacked = file.with_name(file.name.partition(".")[0])
            if (file.parent, first_stem(file)) in read or unpacked.is_dir():
                continue
            if could_hold_data(file):
                raise InputError(
                    f"{file.relative_to(directory)} looks like a part of {table}, in a format "
                    "that is not read. Unpack it, give it its format's usual ending, save it as "
                    "CSV, or move it away."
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
        for path in entries(directory)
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
