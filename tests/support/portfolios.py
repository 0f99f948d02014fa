"""Random portfolios full of awkward coincidences, and the frames that hold them in each layout."""

from dataclasses import dataclass, replace
from datetime import date, timedelta
from itertools import pairwise

import pandas as pd

from support.layouts import CENSORED, Event, Policy, anniversary


@dataclass(frozen=True)
class Habits:
    """What the policies of a portfolio may do. The numbers are chances."""

    censoring: float = 0.25
    late_entry: float = 0.2
    gaps: float = 0.3
    bonuses: float = 0.2
    same_time: float = 0.2
    ticks: int | None = 2  # event times a year; None for any time at all
    factors: tuple = (0, 0.25, 0.5, 0.75, 1, 1.5)
    sizes: tuple = (1, 2, 5)


FROM_ISSUE = Habits(late_entry=0, gaps=0)
COMPLETE = replace(FROM_ISSUE, censoring=0, factors=(0.25, 0.5, 0.75, 1, 1.5))


def random_policy(random, name, model, habits):
    """Its rows carry a factor only where the model records one. It is never first seen in a scaled state."""
    graph, scaled, recorded = model["transitions"], model.get("scaled_states", []), model.get("factor") == "recorded"

    def later(time):
        return time + random.randint(1, 2 * habits.ticks) / habits.ticks if habits.ticks else time + 2 * random.random()

    def happens(chance):
        return random.random() < chance

    time, state, factor = later(0) if happens(habits.late_entry) else 0, model["initial"], 1
    events = [Event(time, state)]
    while state in graph:
        time = time if happens(habits.same_time) else later(time)
        if happens(habits.censoring):
            events.append(Event(time, CENSORED))
            if not happens(habits.gaps):
                break
            time = later(time)
            events.append(Event(time, state, factor if recorded else None))
        elif recorded and happens(habits.bonuses):
            factor = random.choice([other for other in habits.factors if other != factor])
            events.append(Event(time, state, factor))
        else:
            before, state, given = state, random.choice(graph[state]), None
            if recorded and state in scaled and before not in scaled:
                factor = given = random.choice(habits.factors)
            elif before in scaled and state not in scaled and state in graph:
                factor = given = random.choice(habits.factors) if recorded and happens(habits.bonuses) else None
                factor = 1 if given is None else given
            events.append(Event(time, state, given))
    return Policy(name, events, random.choice(habits.sizes))


def random_policies(random, count, model, habits, segment="all"):
    """The first is observed from issue for a while, so that there is something to estimate."""
    policies = [random_policy(random, f"{segment}-{n}", model, habits) for n in range(count)]
    while policies[0].events[0].time > 0 or policies[0].events[1].time == 0:
        policies[0] = random_policy(random, f"{segment}-0", model, habits)
    return [replace(policy, columns={"book": segment}) for policy in policies]


def random_books(random, books, model, habits, most=12):
    """Many portfolios, to be valued in one call with `segment_by = ["book"]`."""
    return [p for n in range(books) for p in random_policies(random, random.randint(1, most), model, habits, f"b{n}")]


def dated(random, policies):
    """The same histories on a calendar, issued on month ends and leap days, with events on and near anniversaries."""
    days = [date(2016, 2, 29), date(2016, 1, 31), date(2017, 8, 31), date(2018, 12, 31), date(2019, 3, 30)]
    days += [date(2019, 11, 1), date(2020, 2, 29), date(2015, 2, 28), date(2020, 6, 15)]
    moved = []
    for policy in policies:
        issue = random.choice(days)
        slip = {event.time: timedelta(random.choice([0, 0, -1, 1, 17]) * (event.time > 0)) for event in policy.events}
        events = [e._replace(time=anniversary(issue, round(12 * e.time)) + slip[e.time]) for e in policy.events]
        moved.append(replace(policy, events=events, columns=policy.columns | {"issue": issue}))
    return moved


def split(random, policies, model):
    """The same histories, with rows that repeat the state and change nothing."""
    longer = []
    for policy in policies:
        events = policy.events[:1]
        for event, following in pairwise(policy.events):
            if event.state in model["transitions"] and event.time < following.time and random.random() < 0.5:
                events.append(Event((event.time + following.time) / 2, event.state))
            events.append(following)
        longer.append(replace(policy, events=events))
    return longer


def events_frame(policies):
    return pd.DataFrame([_shared(policy) | event._asdict() for policy in policies for event in policy.events])


def spells_frame(policies):
    rows = []
    for policy in policies:
        for event, following in pairwise(policy.events):
            if event.state != CENSORED:
                stay = {"start": event.time, "stop": following.time, "from": event.state, "to": following.state}
                rows.append(_shared(policy) | stay | {"factor": event.factor})
    return pd.DataFrame(rows)


def census_frame(policies, entered):
    """For histories with no gap, bonus or return. `entered` maps states to columns, as under [data]."""
    rows = []
    for policy in policies:
        first, *_, last = policy.events
        status = policy.events[-2].state if last.state == CENSORED else last.state
        factor = next((event.factor for event in policy.events if event.factor is not None), None)
        row = {"entry": first.time, "exit" if "issue" in policy.columns else "duration": last.time}
        times = {column: next((e.time for e in policy.events if e.state == s), None) for s, column in entered.items()}
        rows.append(_shared(policy) | row | times | {"status": status, "factor": factor})
    return pd.DataFrame(rows)


def shuffled(random, frame):
    """Rows in any order, except that one policy's rows with equal times keep theirs."""
    keys = list(zip(frame["policy"], frame[next(c for c in ("time", "start", "policy") if c in frame)], strict=True))
    rank = {key: random.random() for key in keys}
    return frame.iloc[sorted(range(len(frame)), key=lambda row: rank[keys[row]])].reset_index(drop=True)


def _shared(policy):
    return {"policy": policy.name, "size": policy.size} | policy.columns
