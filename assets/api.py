"""The Python API, for a notebook: a DataFrame and a contract in, DataFrames out. It does not import Dagster."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from datetime import date
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from warnings import warn

import pandas as pd

from scaledflow.assets.config.own_rows import with_own_rows
from scaledflow.assets.config.settings import Settings
from scaledflow.assets.config.valuation_file import Valuation, parse
from scaledflow.assets.engine.run import Previous, Run
from scaledflow.assets.report.notebook import Drawing, Overview, overview
from scaledflow.assets.report.summary.distrust import ASIDE
from scaledflow.assets.simulation import simulated_tables
from scaledflow.assets.tables.graph import build_all
from scaledflow.estimators.errors import InputError

__all__ = ["InputError", "Results", "ValuationWarning", "simulate", "value"]

_FROM_ISSUE = ("reserves", "cash_flows", "occupation", "hazards")


class ValuationWarning(UserWarning):
    """Something to distrust in a valuation. `Results.findings` lists them all."""


@dataclass(frozen=True)
class Results:
    """The tables of docs/outputs.md. One that the settings do not call for is None.

    The first four are the view from issue, and are empty with `estimators = []`.
    """

    reserves: pd.DataFrame
    cash_flows: pd.DataFrame
    occupation: pd.DataFrame
    hazards: pd.DataFrame
    rejected: pd.DataFrame
    findings: pd.DataFrame
    sensitivity: pd.DataFrame | None
    bootstrap: pd.DataFrame | None
    forward_rates: pd.DataFrame | None
    variants: pd.DataFrame | None
    policy_reserves: pd.DataFrame | None
    portfolio: pd.DataFrame | None
    basis: pd.DataFrame | None = None
    totals: pd.DataFrame | None = None
    projection: pd.DataFrame | None = None
    run_off: pd.DataFrame | None = None
    future_reserves: pd.DataFrame | None = None
    basis_effects: pd.DataFrame | None = None
    basis_fit: pd.DataFrame | None = None
    basis_from_issue: pd.DataFrame | None = None
    scenarios: pd.DataFrame | None = None
    backtest: pd.DataFrame | None = None
    movement: pd.DataFrame | None = None
    actual_expected: pd.DataFrame | None = None
    experience_by_jump: pd.DataFrame | None = None

    @property
    def charts(self) -> Mapping[str, Drawing]:
        """The report's charts by their titles. A notebook draws one as it does a DataFrame."""
        return self._overview.charts if self._overview else {}

    @property
    def _overview(self) -> Overview | None:
        """No field, so that the fields stay tables."""
        return vars(self).get("overview")

    def _repr_html_(self) -> str | None:
        tables = [f.name for f in fields(self) if (frame := getattr(self, f.name)) is not None and len(frame)]
        return self._overview.html(tables) if self._overview else None


def value(
    histories: pd.DataFrame,
    contract: Mapping[str, Any] | Path | str,
    *,
    h: pd.DataFrame | None = None,
    previous: date | None = None,
) -> Results:
    """Value policy histories.

    `contract` is a valuation file, or a dict with the same keys; its `data.path` is not read. `h` is a
    piecewise constant H of your own for histories in the events layout: the columns policy, time and h, with a
    row for each change. It takes the place of the contract's factor, and is 1 before a policy's first row.
    `previous` is an earlier date to explain the movement from; it is valued from the same histories.
    """
    if isinstance(contract, Mapping):
        valuation = Valuation(with_own_rows(parse(Settings, contract), Path.cwd()), Path.cwd(), frame=histories)
    else:
        valuation = replace(Valuation.load(contract), frame=histories)
    if h is not None:
        valuation = _with_own_h(valuation, histories, h)
    earlier = None if previous is None else _earlier(valuation, previous)
    with TemporaryDirectory() as scratch, Run(valuation, None, Path(scratch), earlier) as run:
        build_all(run)
        warehouse = run.warehouse
        names = (field.name for field in fields(Results))
        tables: dict[str, Any] = {n: warehouse.execute(f"from {n}").df() if warehouse.has(n) else None for n in names}
        shown = overview(run)
    asides = {failure["check"] for failure in shown.summary["findings"] if failure["aside"]}
    distinct = tables["findings"].drop_duplicates("check").drop_duplicates("message")
    for check, message in zip(distinct["check"], distinct["message"], strict=True):
        warn(f"{ASIDE}: {message}" if check in asides else message, ValuationWarning, stacklevel=2)
    results = Results(**tables | {name: pd.DataFrame() for name in _FROM_ISSUE if tables[name] is None})
    vars(results)["overview"] = shown
    return results


def simulate(policies: int, seed: int = 1) -> pd.DataFrame:
    """The paper's portfolio in the spells layout."""
    frame: pd.DataFrame = simulated_tables.spells(policies, seed).to_pandas()
    return frame


def _earlier(valuation: Valuation, previous: date) -> Previous:
    if not isinstance(previous, date):
        raise InputError(f"previous is {previous!r}. Give a date, such as datetime.date(2023, 12, 31).")
    day = date(previous.year, previous.month, previous.day)  # a Timestamp is a date too
    if not (valuation.settings.valuation.in_force and valuation.as_of and day < valuation.as_of):
        raise InputError(f"A movement since {day} needs in_force = true, and a later date as as_of.")
    return Previous(day)


def _with_own_h(valuation: Valuation, histories: pd.DataFrame, h: pd.DataFrame) -> Valuation:
    """Record H on every event, and add an event that repeats the state wherever H changes between two."""
    settings = valuation.settings
    policy, time, state = (settings.data.columns.get(name, name) for name in ("policy", "time", "state"))
    if settings.data.layout != "events" or not {policy, time, state} <= set(histories.columns):
        raise InputError(f"h needs histories in the events layout, with the columns {policy}, {time} and {state}.")
    if not {"policy", "time", "h"} <= set(h.columns) or h[["policy", "time", "h"]].isna().any(axis=None):
        raise InputError("h needs the columns policy, time and h, with no blanks.")
    strangers = h["policy"][~h["policy"].isin(histories[policy])]
    if len(strangers):
        raise InputError(f"h names the policy {strangers.iloc[0]!r}, which the histories lack. Check its type too.")
    if h.duplicated(["policy", "time"]).any():
        raise InputError("h has two values for one policy and time. Keep one.")
    if any(frame[column].dtype.kind not in "iufM" for frame, column in ((histories, time), (h, "time"))):
        raise InputError("h needs times that are numbers or datetimes, in the histories too. Convert them first.")

    changes = h[["policy", "time", "h"]].set_axis([policy, time, "own h"], axis=1)
    if histories[time].dtype.kind != "M" and changes[time].dtype.kind != "M":
        histories, changes = histories.astype({time: float}), changes.astype({time: float})
    rows = histories.assign(**{"is event": True}).merge(changes, "outer", on=[policy, time], sort=False)
    rows = rows.sort_values(time, kind="stable", ignore_index=True)
    by_policy = rows.groupby(policy, sort=False)
    rows["own h"], rows[state] = by_policy["own h"].ffill().fillna(1.0), by_policy[state].ffill()

    model, labels = valuation.model, settings.data.states
    transient = {name.casefold() for name, moves in zip(model.states, model.transient, strict=True) if moves}
    meaning = {label.casefold(): name for label, name in labels.items()}
    in_force = rows[state].map(
        lambda label: meaning.get(key := str(label).strip().casefold(), key).casefold() in transient
    )
    rows = rows[rows["is event"].notna() | in_force.astype(bool)]

    data = settings.data.model_copy(update={"columns": settings.data.columns | {"factor": "own h"}})
    recorded = settings.model_copy(
        update={"data": data, "model": settings.model.model_copy(update={"factor": "recorded"})}
    )
    return replace(valuation, settings=recorded, frame=rows)
