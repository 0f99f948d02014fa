"""Simulated policies as Arrow tables, in the layouts that an insurer would export."""

from collections.abc import Sequence
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa

from scaledflow.estimators.arrays import Flags, Floats, Ints
from scaledflow.estimators.samples.spells import NONE
from scaledflow.estimators.simulation.days import Dates, dates_after
from scaledflow.estimators.simulation.mixed_book import CHANNELS, SEXES, STATUSES, Book, simulate_book
from scaledflow.estimators.simulation.simulator import AGE, FREE_POLICY, MODEL, simulate

if TYPE_CHECKING:
    import pandas as pd

PRODUCTS = ("classic", "flex", "select")
YEARS_OF_BUSINESS = 40


def spells(policies: int, seed: int) -> pa.Table:
    """One row for each stay. `to` is empty where it is censored."""
    stays = simulate(policies, seed)
    columns = {
        "policy": _column(stays.policy),
        "start": _column(stays.start),
        "stop": _column(stays.stop),
        "from": _labels(stays.state, MODEL.states),
        "to": _labels(stays.target, MODEL.states),
    }
    return pa.Table.from_arrays(list(columns.values()), list(columns))


def census(policies: int, seed: int, as_of: date) -> pa.Table:
    """One row for each policy, as known at a date. Size and product are independent of its history."""
    lives, random = simulate(policies, seed, censoring=None), np.random.default_rng([seed, 1])
    first, last = lives.first, np.roll(lives.first, -1)
    today = np.datetime64(as_of)
    issue = today - random.integers(0, round(YEARS_OF_BUSINESS * 365.25), policies).astype("timedelta64[D]")
    paid_up, exit = dates_after(issue, lives.stop[first]), dates_after(issue, lives.stop[last])
    exercised, ended = (lives.target[first] == FREE_POLICY) & (paid_up <= today), exit <= today
    status = np.where(ended, lives.target[last], np.where(exercised, np.int16(FREE_POLICY), lives.state[first]))
    columns = {
        "policy": _column(lives.policy[first]),
        "issue": _column(issue.astype(np.int32), kind=pa.date32()),
        "paid_up": _column(paid_up.astype(np.int32), exercised, pa.date32()),
        "exit": _column(exit.astype(np.int32), ended, pa.date32()),
        "status": _labels(status, MODEL.states),
        "size": _column(np.round(random.lognormal(-0.125, 0.5, policies), 2)),  # the mean is 1
        "product": _labels(random.integers(0, len(PRODUCTS), policies, np.int16), PRODUCTS),
        "age": _column(np.full(policies, AGE, np.int32)),  # at issue; the model knows only one
    }
    return pa.Table.from_arrays(list(columns.values()), list(columns))


def mixed_book(book: Book) -> pa.Table:
    """One row for each policy, numbered from 1 in the book's order."""
    columns = {
        "policy": _column(np.arange(1, len(book.status) + 1)),
        "channel": _labels(book.channel, CHANNELS),
        "sex": _labels(book.sex, SEXES),
        "birth": _dates(book.birth),
        "issue": _dates(book.issue),
        "term": _column(book.term),
        "sum_insured": _column(book.sum_insured),
        "premium": _column(book.premium),
        "paid_up": _dates(book.paid_up),
        "exit": _dates(book.exit),
        "status": _labels(book.status, STATUSES),
    }
    return pa.Table.from_arrays(list(columns.values()), list(columns))


def book_frame(policies: int, seed: int) -> "pd.DataFrame":
    """The mixed book as a DataFrame."""
    frame: pd.DataFrame = mixed_book(simulate_book(policies, seed)).to_pandas(date_as_object=False)
    return frame


def save(table: pa.Table, path: Path) -> None:
    if path.suffix == ".csv":
        from pyarrow import csv

        csv.write_csv(table, str(path), csv.WriteOptions(quoting_style="none"))
    else:
        from pyarrow import parquet

        # Without Arrow's own schema, labels read back as plain text.
        labels = [field.name for field in table.schema if pa.types.is_dictionary(field.type)]
        parquet.write_table(table, str(path), use_dictionary=labels, store_schema=False)


def _column(values: Floats | Ints, known: Flags | None = None, kind: pa.DataType | None = None) -> pa.Array:
    """Built from buffers, because `pa.array` imports pandas."""
    valid = None if known is None else pa.py_buffer(np.packbits(known, bitorder="little"))
    return pa.Array.from_buffers(kind or pa.from_numpy_dtype(values.dtype), len(values), [valid, pa.py_buffer(values)])


def _dates(days: Dates) -> pa.Array:
    return _column(days.astype(np.int32), ~np.isnat(days), pa.date32())


def _labels(codes: Ints, names: Sequence[str]) -> pa.Array:
    offsets = np.cumsum([0, *(len(name.encode()) for name in names)], dtype=np.int32)
    words = pa.StringArray.from_buffers(len(names), pa.py_buffer(offsets), pa.py_buffer("".join(names).encode()))
    return pa.DictionaryArray.from_arrays(_column(codes, codes != NONE), words)
