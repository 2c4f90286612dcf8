import itertools
from pathlib import Path

import pytest

from pipeline.errors import InputError
from pipeline.tables.options import InputSettings
from pipeline.tables.read import read_tables
from pipeline.tables.spec import ColumnSpec, TableSpec, load_specs

DATA_SPECS = Path(__file__).parents[2] / "data_specs"
EBOOKS = {
    "households.csv": "household_id,period\n007,2011\n17,2011\n17,2012\n",
    "book_purchases.csv": "household_id,date,format,quantity,price\n17,2011-06-20,ebook,2,9.99\n",
    "device_purchases.csv": "household_id,date\n",
    "market.csv": "period,device_price,device_cost\n2011,139,120\n2012,99,80\n",
}


class Reader:
    """Writes files into a fresh folder and reads them. A file is text, bytes, or a writer."""

    def __init__(self, root):
        self.folders = (root / str(i) for i in itertools.count())
        self.ebooks_specs = load_specs(DATA_SPECS / "ebooks" / "tables.toml")

    def folder(self, files):
        folder = next(self.folders)
        folder.mkdir()
        for name, content in files.items():
            path = folder / name
            path.parent.mkdir(parents=True, exist_ok=True)
            if callable(content):
                content(path)
            elif content is not None:
                path.write_bytes(content.encode() if isinstance(content, str) else content)
        return folder

    def table(self, spec, files, /, **options):
        return read_tables({spec.name: spec}, self.folder(files), InputSettings(**options))[
            spec.name
        ]

    def column(self, kind, cells, delimiter=";", rules=None, **options):
        """The values of one column of type `kind`, in the order written."""
        columns = (ColumnSpec("row", "id"), ColumnSpec("x", kind, **rules or {}))
        rows = "".join(f'{i}{delimiter}"{cell}"\n' for i, cell in enumerate(cells))
        frame = self.table(
            TableSpec("t", columns), {"t.csv": f"row{delimiter}x\n{rows}"}, **options
        )
        return frame.sort_values("_line")["x"].tolist()

    def ebooks(self, files, /, **options):
        folder = self.folder({**EBOOKS, **files})
        return read_tables(self.ebooks_specs, folder, InputSettings(**options))

    def refusal(self, files, /, **options):
        with pytest.raises(InputError) as caught:
            self.ebooks(files, **options)
        return str(caught.value)


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    return Reader(tmp_path_factory.mktemp("tables"))


@pytest.fixture
def data_specs():
    return DATA_SPECS
