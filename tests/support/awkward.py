"""Extracts in each layout and convention, sound or spoilt at random, with the settings that read them."""

from dataclasses import replace
from datetime import date, timedelta

import pandas as pd

from support import terms
from support.portfolios import Habits, census_frame, dated, events_frame, random_policies, spells_frame

ENTERED = {"free_ill": "both_from", "ill": "ill_from", "free": "free_from"}
KINDS = ("events", "newest first", "spells", "no to", "inclusive", "census")
_TIMES = ("time", "start", "stop", "exit", "duration", "entry", *ENTERED.values())


def extract(random, kind, factor, is_dated, policies=60, ticks=2):
    """A frame in order of policy and time, and its settings."""
    layout = {"newest first": "events", "no to": "spells", "inclusive": "spells"}.get(kind, kind)
    graph = terms.CHAIN if layout == "census" else terms.WITH_ILLNESS
    settings = terms.settings(layout, graph, factor, horizon=6, interest=0.02)
    habits = Habits(same_time=0.3, ticks=2 if is_dated else ticks)
    habits = replace(habits, gaps=0, bonuses=0) if layout == "census" else habits
    lives = random_policies(random, policies, settings["model"], habits)
    lives = [replace(life, name=n, columns={}) for n, life in enumerate(lives, 100)]  # in order as text too
    if is_dated:
        lives, settings["as_of"] = dated(random, lives), date(2021, 2, 28)
    data = settings["data"]
    data |= {"on_invalid": "quarantine", "max_rejected": 0.99}
    if layout == "census":
        data["entered"] = ENTERED
        return census_frame(lives, ENTERED), settings
    frame = events_frame(lives) if layout == "events" else spells_frame(lives)
    if kind == "newest first":
        data["order"], frame = kind, frame[::-1]
    elif kind == "no to":
        frame = frame.drop(columns="to")
    elif kind == "inclusive" and is_dated:
        data["ends"] = kind
        frame["stop"] = [max(a, b - timedelta(1)) for a, b in zip(frame["start"], frame["stop"], strict=True)]
    return frame.reset_index(drop=True), settings


def spoilt(random, frame, faults=12):
    """With rows repeated, and cells blanked or taken from other rows."""
    rows = frame.to_dict("records")
    for _ in range(faults):
        at, column = random.randrange(len(rows)), random.choice([name for name in frame if name != "policy"])
        match random.randrange(4):
            case 0:
                rows.insert(at, dict(rows[at]))
            case 1:
                rows[at][column] = None
            case 2 if column in ("state", "from", "to", "status"):
                rows[at][column] = "unheard of"
            case 2 if column in _TIMES and isinstance(rows[at][column], float):
                rows[at][column] = -1.5
            case _:
                rows[at][column] = random.choice(rows)[column]
    return pd.DataFrame(rows)
