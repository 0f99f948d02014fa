"""Simulated policies as Arrow tables, in the layouts that an insurer would export."""

from collections.abc import Sequence
from datetime import date
from pathlib import Path

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from scaledflow.estimators.arrays import Flags, Floats, Ints
from scaledflow.estimators.samples.spells import NONE
from scaledflow.estimators.simulation.simulator import AGE, FREE_POLICY, MODEL, simulate

Dates = NDArray[np.datetime64]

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


def dates_after(issue: Dates, years: Floats) -> Dates:
    """The nearest day to some years after issue, where twelfths of a year fall on monthly anniversaries."""
    month = issue.astype("datetime64[M]")
    day = issue - month.astype("datetime64[D]")
    fraction, whole = np.modf(12 * years)

    def anniversary(months: Floats) -> Dates:
        due = month + months.astype("timedelta64[M]")
        last_day = (due + np.timedelta64(1, "M")).astype("datetime64[D]") - np.timedelta64(1, "D")
        return np.asarray(np.minimum(due.astype("datetime64[D]") + day, last_day))

    before = anniversary(whole)
    days = np.rint(fraction * (anniversary(whole + 1) - before).astype(int))
    return np.asarray(before + days.astype("timedelta64[D]"))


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


def _labels(codes: Ints, names: Sequence[str]) -> pa.Array:
    offsets = np.cumsum([0, *(len(name.encode()) for name in names)], dtype=np.int32)
    words = pa.StringArray.from_buffers(len(names), pa.py_buffer(offsets), pa.py_buffer("".join(names).encode()))
    return pa.DictionaryArray.from_arrays(_column(codes, codes != NONE), words)
