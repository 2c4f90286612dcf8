"""A file's header row, for a table whose columns go by many names."""

from collections.abc import Callable, Sequence
from pathlib import Path

from pipeline.errors import InputError
from pipeline.tables.cells import SPACES, FileError
from pipeline.tables.header import Header
from pipeline.tables.options import InputSettings
from pipeline.tables.parquet import folder_columns
from pipeline.tables.problems import Problems
from pipeline.tables.read import file_name, read_file
from pipeline.tables.spec import TableSpec


class _Found(Exception):
    """Carries the header out of a reader before it reads any row."""


class _Peek(Header):
    known: Callable[[Sequence[str]], int]

    def score(self, row: Sequence[str]) -> int:
        return self.known(row)

    def positions(self, row: Sequence[str]) -> dict[str, int]:
        raise _Found([cell.strip(SPACES) for cell in row if cell.strip(SPACES)])


def read_header(
    path: Path,
    directory: Path,
    spec: TableSpec,
    options: InputSettings,
    known: Callable[[Sequence[str]], int],
) -> list[str]:
    """The row near the top of which `known` recognises the most cells, and its folders' columns."""
    file = file_name(path, directory)
    header = _Peek(spec, options)
    header.known = known
    try:
        read_file(path, file, header, options.for_table(spec.name), Problems())
    except _Found as found:
        row = found.args[0]
        return [*row, *(name for name in folder_columns(file) if name not in row)]
    except FileError as error:
        raise InputError(f"{file}: {error}") from None
    return []
