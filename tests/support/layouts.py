"""The three layouts, read into one list of events for each policy."""

from calendar import monthrange
from dataclasses import dataclass, field
from datetime import date
from fractions import Fraction
from typing import NamedTuple

import pandas as pd

CENSORED = "censored"
UNITS_A_YEAR = {"years": 1, "quarters": 4, "months": 12, "days": 365.25}


class Event(NamedTuple):
    time: object
    state: str
    factor: object = None


@dataclass
class Policy:
    """Observation starts with the first event and stops at `censored`; an event after that ends a gap."""

    name: str
    events: list
    size: object = 1
    columns: dict = field(default_factory=dict)
    months_in_force: int | None = None  # also where it has been absorbed
    years_in_force: float | None = None


def anniversary(issue, months):
    year, month = divmod(issue.year * 12 + issue.month - 1 + months, 12)
    return date(year, month + 1, min(issue.day, monthrange(year, month + 1)[1]))


def whole_months(issue, day):
    months = 0
    while anniversary(issue, months + 1) <= day:
        months += 1
    return months


def years_between(issue, day):
    months = whole_months(issue, day)
    last, following = anniversary(issue, months), anniversary(issue, months + 1)
    return float((months + Fraction((day - last).days, (following - last).days)) / 12)


def read(frame, settings):
    """The policies of a frame, with times in years since issue and nothing after `as_of`."""
    data, as_of = settings["data"], settings.get("as_of")
    transient = {state for state, targets in settings["model"]["transitions"].items() if targets}
    rows_of = {}
    for row in frame.to_dict("records"):
        rows_of.setdefault(row["policy"], []).append({k: None if pd.isna(v) else v for k, v in row.items()})

    policies = []
    for name, rows in rows_of.items():
        if data["layout"] == "census":
            events = _census(rows[0], settings, transient)
        else:
            events = _events(rows) if data["layout"] == "events" else _spells(rows, transient)
        policy = Policy(name, events, rows[0].get("size", 1), rows[0])
        if isinstance(events[0].time, date):
            if events[0].time > as_of:
                continue
            _to_years(policy, rows[0].get("issue") or events[0].time, as_of, transient)
        else:
            if events[-1].state in transient:
                events.append(Event(events[-1].time, CENSORED))
            policy.events = [e._replace(time=e.time / UNITS_A_YEAR[data.get("time_unit", "years")]) for e in events]
        policies.append(policy)
    return policies


def _to_years(policy, issue, as_of, transient):
    known = [event for event in policy.events if event.time <= as_of]
    if known[-1].state in transient:
        known.append(Event(as_of, CENSORED))
    if known[-1].state != CENSORED or known[-1].time == as_of:
        policy.months_in_force, policy.years_in_force = whole_months(issue, as_of), years_between(issue, as_of)
    policy.events = [event._replace(time=years_between(issue, event.time)) for event in known]


def _events(rows):
    return [Event(row["time"], row["state"], row.get("factor")) for row in sorted(rows, key=lambda row: row["time"])]


def _spells(rows, transient):
    rows = sorted(rows, key=lambda row: row["start"])
    events = []
    for row, following in zip(rows, [*rows[1:], None], strict=True):
        events.append(Event(row["start"], row["from"], row.get("factor")))
        if following is None or following["start"] > row["stop"]:
            if row["to"] not in (None, CENSORED, row["from"]):
                events.append(Event(row["stop"], row["to"]))
            if events[-1].state in transient:
                events.append(Event(row["stop"], CENSORED))
    return events


def _census(row, settings, transient):
    model = settings["model"]
    start = row.get("entry") or row.get("issue") or 0
    stop = row["duration"] if "duration" in row else row["exit"]
    entered = settings["data"].get("entered", {})  # ties follow the order of `transitions`
    entries = [(row[entered[state]], state) for state in model["transitions"] if state in entered]
    events = [Event(start, model["initial"])]
    for time, state in sorted((entry for entry in entries if entry[0] is not None), key=lambda entry: entry[0]):
        factor = row.get("factor") if state in model.get("scaled_states", []) else None
        assert time >= start, "the reference has no place for a jump before the entry into observation"
        events.append(Event(time, state, factor))
    if stop is not None:
        events.append(Event(stop, CENSORED if row["status"] in transient else row["status"]))
    return events
