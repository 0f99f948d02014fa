from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from tempfile import mkdtemp
from typing import Any

import duckdb
import pytest
from support.rate_files import RateReader

from scaledflow.assets.reading import Column, Format, Source, open_source


class Reader:
    """Reads bytes, text, files or a frame, and keeps the last source for a look at its notes."""

    source: Source

    def __init__(self, con: duckdb.DuckDBPyConnection, folder: Path) -> None:
        self.con = con
        self.folder = folder

    def __call__(
        self, data: Any, columns: str | Sequence[Column], show: str = "", **form: Any
    ) -> list[tuple[Any, ...]]:
        """`columns` may be written as "policy:id exit:time"."""
        if isinstance(columns, str):
            columns = [Column(name, name, kind) for name, kind in (pair.split(":") for pair in columns.split())]
        if isinstance(data, str | bytes):
            path = Path(mkdtemp(dir=self.folder)) / "data.csv"
            path.write_bytes(data.encode() if isinstance(data, str) else data)
            data = path
        files = [data] if isinstance(data, Path) else data
        self.source = open_source(self.con, files, columns, Format(**form), self.folder / "scratch")
        show = show or '* exclude (file, "row")'
        return self.con.execute(f'select {show} from ({self.source.query}) order by file, "row"').fetchall()


@pytest.fixture(scope="session")
def read(tmp_path_factory: pytest.TempPathFactory) -> Iterator[Reader]:
    with duckdb.connect(config={"threads": 1}) as con:
        yield Reader(con, tmp_path_factory.mktemp("reading"))


@pytest.fixture(scope="session")
def cells(read: Reader) -> Callable[..., list[Any]]:
    """Reads the cells of one column, and gives each one's value or else its fault."""

    def one_column(kind: str, *texts: str, delimiter: str = ";", **form: Any) -> list[Any]:
        text = f"p{delimiter}x\n" + "".join(f'A{delimiter}"{text}"\n' for text in texts)
        return [fault or value for _, value, fault in read(text, f"p:id x:{kind}", **form)]

    return one_column


@pytest.fixture
def rates(tmp_path: Path) -> RateReader:
    return RateReader(tmp_path)
