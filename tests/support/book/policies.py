"""One policy under a valuation file: its columns, clocks, tables and payment dates."""

import calendar
import csv
import math
from datetime import date
from functools import cache
from pathlib import Path

import numpy as np

from support.book.formulas import evaluate, forks, names_in

CLOCKS = ("duration", "attained_age", "in_state", "year", "elapsed")
TIE = 1e-9


def listed(value):
    return value if isinstance(value, list) else [value]


def months_after(day, months):
    year, month = divmod(12 * day.year + day.month - 1 + months, 12)
    return date(year, month + 1, min(day.day, calendar.monthrange(year, month + 1)[1]))


def years_between(first, last):
    months = 12 * (last.year - first.year) + last.month - first.month
    months -= months_after(first, months) > last
    before, after = months_after(first, months), months_after(first, months + 1)
    return (months + (last - before) / (after - before)) / 12


def distinct(times, first, last):
    """The times between two, and those two, in order and without near repeats."""
    inside = np.sort([time for time in times if first + TIE < time < last - TIE])
    return np.array([first, *inside[np.diff(inside, prepend=-np.inf) > TIE], last])


@cache
def read_table(path):
    def cell(text):
        try:
            return float(text)
        except ValueError:
            return text

    with Path(path).open(encoding="utf-8") as file:
        return [{header: cell(text) for header, text in row.items()} for row in csv.DictReader(file)]


class Policy:
    """`events` are (day, state, recorded factor or None), from the issue on. Observation starts at `entry`."""

    def __init__(self, settings, columns, events, entry=None):
        self.settings, self.model, self.events, self.issue = settings, settings["model"], events, events[0][0]
        self.columns = columns | {ours: columns[theirs] for ours, theirs in settings["data"].get("columns", {}).items()}
        if "birth" in self.columns:
            self.columns.setdefault("age", years_between(self.columns["birth"], self.issue))
        if "age" not in self.columns:
            self.columns["age"] = self.number(settings.get("technical_basis", {}).get("age", 0))
        self.size, self.age = self.columns.get("size", 1.0), self.columns["age"]
        self.entry, self.now = self.duration(entry or self.issue), self.duration(settings["as_of"])
        self.year = self.issue.year + years_between(date(self.issue.year, 1, 1), self.issue)
        self.term = self.number(self.model.get("term", 130 - self.age))

    def duration(self, day):
        return years_between(self.issue, day)

    def number(self, formula):
        return float(evaluate(formula, self.columns.__getitem__))

    def is_scaled(self, state):
        return state in self.model.get("scaled_states", [])

    def names(self, duration, in_state=None, age=None, **more):
        """What each name of a formula stands for at some times."""
        age = self.age if age is None else self.number(age)
        known = self.columns | more | {"age": age, "duration": duration, "attained_age": age + duration}
        known |= {"in_state": in_state, "year": self.year + duration, "elapsed": duration - self.now}

        def name(word):
            if lookup := self.settings.get("lookups", {}).get(word):
                return _look_up(read_table(lookup["path"]), {key: name(key) for key in lookup["by"]}, word)
            return known[word]

        return name

    def table_force(self, path, name):
        rows = read_table(path)
        keys = {key: name("attained_age" if key == "age" else key) for key in rows[0] if key != "qx"}
        return -np.log1p(-_look_up(rows, keys, "qx"))

    def window(self, entry):
        return self.number(entry.get("start", 0)), self.number(entry["end"]) if "end" in entry else math.inf

    def due_dates(self, payment):
        """When a lump sum is due. At the term only what is in arrears is."""
        in_advance = payment.get("in_advance", False)
        if "at" in payment:
            dates = [self.number(payment["at"])]
        elif "per_year" in payment:
            (start, end), k = self.window(payment), self.number(payment["per_year"])
            dates = [(k * start + i) / k for i in range(not in_advance, math.ceil(k * self.term) + 2)]
            dates = [time for time in dates if time < end + (-TIE if in_advance else TIE)]
        else:
            dates = []
        return [time for time in dates if time < self.term + (-TIE if in_advance else TIE)]

    def breaks(self, entries):
        """The durations, and the times in a state, at which anything in these payments or basis entries jumps."""
        durations, stays = [], []
        for entry in entries:
            age, edges = entry.get("age"), list(entry.get("bands", {}).items())
            durations += [*self.window(entry), *self.due_dates(entry)]
            if "table" in entry:
                edges += [("attained_age", range(200)), ("duration", range(200))]
            for key in ("rate", "amount", "technical", "force", "probability", "times", "factor"):
                if (formula := entry.get(key)) in (None, "equivalence", "technical", "recorded"):
                    continue
                durations += forks(formula, lambda x, age=age: self.names(x, 0, age, technical_reserve=0), self.term)
                stays += forks(formula, lambda x, age=age: self.names(0, x, age, technical_reserve=0), self.term)
                for word in names_in(formula) & self.settings.get("lookups", {}).keys():
                    lookup = self.settings["lookups"][word]
                    edges += [(key, [row[key] for row in read_table(lookup["path"])]) for key in lookup["by"]]
            for clock, values in edges:
                if clock == "in_state":
                    stays += values
                elif clock in CLOCKS:
                    durations += list(np.array(values) - self.names(0.0, age=age)(clock))
        return durations, stays


def _look_up(rows, keys, column):
    """Text must match, and a number is the lower edge of its band."""
    if not keys:
        [row] = rows
        return row[column]
    (key, value), *rest = sorted(keys.items(), key=lambda item: not isinstance(item[1], str))
    if isinstance(value, str):
        return _look_up([row for row in rows if row[key] == value], dict(rest), column)
    edges, found = sorted({row[key] for row in rows}), np.nan
    band = np.searchsorted(edges, value + TIE / 10, "right") - 1
    for at in np.unique(band[band >= 0]):
        within = _look_up([row for row in rows if row[key] == edges[at]], dict(rest), column)
        found = np.where(band == at, within, found)
    return found
