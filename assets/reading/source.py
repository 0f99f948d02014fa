"""Open an input as one typed query."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import duckdb

from scaledflow.assets.reading.form import Column, Format, Source, Type
from scaledflow.estimators.errors import InputError

if TYPE_CHECKING:
    import pandas as pd


def open_source(
    con: duckdb.DuckDBPyConnection,
    files: "Sequence[Path] | pd.DataFrame",
    columns: Sequence[Column],
    form: Format,
    scratch: Path,
) -> Source:
    if isinstance(files, Sequence):
        path = "'" + str(files[0]).replace("'", "''") + "'"
        is_csv = files[0].suffix != ".parquet"
        scan = f"read_csv({path}, all_varchar = true)" if is_csv else f"read_parquet({path})"
    else:
        con.register("source_frame", files)
        scan, is_csv = "source_frame", False
    headers = {name.lower(): name for name, *_ in con.sql(f"describe from {scan}").fetchall()}
    selected = ["0::smallint as file", f'row_number() over () + {int(is_csv)} as "row"']
    types: dict[str, Type] = {}
    for name, header, kind, required in columns:
        if header.lower() not in headers:
            if required:
                raise InputError(f"No column '{header}'. Found: {', '.join(headers)}. Set columns under [data].")
            continue
        cell = '"' + headers[header.lower()].replace('"', '""') + '"'
        types[name] = "text" if kind in ("id", "label") else "number"
        if kind == "time" and con.sql(f"from {scan} where try_cast({cell}::varchar as date) is not null limit 1").fetchall():
            types[name] = "date"
        cast = {"text": "varchar", "number": "double", "date": "date"}[types[name]]
        selected.append(f'{cell}::{cast} as "{name}"')
    return Source(f"select {', '.join(selected)}, null::varchar as fault from {scan}", types, [])
