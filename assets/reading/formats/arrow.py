"""Arrow's own files and streams, which Feather files are too."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import duckdb

from scaledflow.assets.reading.formats.text import check_unpacked, first_bytes
from scaledflow.assets.reading.formats.typed import with_arrays
from scaledflow.assets.reading.values.cells import Part
from scaledflow.assets.reading.values.form import Column
from scaledflow.assets.reading.values.headers import locate
from scaledflow.assets.storage.quoting import first_line
from scaledflow.estimators.errors import InputError

_END_OF_STREAM = b"\xff\xff\xff\xff\0\0\0\0"


def open_arrow(con: duckdb.DuckDBPyConnection, path: Path, label: str, columns: Sequence[Column]) -> Part:
    import pyarrow as pa

    try:
        with pa.OSFile(str(path)) as file:
            schema, batches = _batches(file, first_bytes(path), label)
            part = Part(label, schema.names)
            found = locate(part.headers, columns, label)
            kept, read, unpacked = sorted(set(found.values())), [], 0
            for batch in batches if found else ():
                read.append(batch.select(kept))
                read[-1].validate(full=True)  # DuckDB trusts the offsets that it is handed
                check_unpacked(label, path.stat().st_size, unpacked := unpacked + read[-1].nbytes)
            table = pa.Table.from_batches(read, pa.schema([schema.field(at) for at in kept]))
        return with_arrays(con, part, found, dict(zip(kept, table.columns, strict=True)))
    except (pa.ArrowException, OSError, UnicodeError, duckdb.NotImplementedException) as error:
        raise InputError(f"{label} is damaged or cut short ({first_line(error)}). Copy or export it again.") from None


def _batches(file: Any, head: bytes, label: str) -> tuple[Any, Iterator[Any]]:
    import pyarrow as pa
    from pyarrow import feather

    if head.startswith(b"FEA1"):
        table = feather.read_table(file)
        return table.schema, iter(table.to_batches())
    if head.startswith(b"ARROW1"):
        reader = pa.ipc.open_file(file)
        return reader.schema, map(reader.get_batch, range(reader.num_record_batches))
    # A stream that is cut between two batches would read as a whole one.
    if file.read_at(8, max(file.size() - 8, 0)) != _END_OF_STREAM:
        raise InputError(f"{label} lacks the mark that ends an Arrow stream, so it is cut short. Export it again.")
    file.seek(0)
    reader = pa.ipc.open_stream(file)
    return reader.schema, iter(reader)
