"""What must hold for any contract and any book, tried on random ones."""

import json
from datetime import date
from random import Random

import pandas as pd
import pytest
from support import terms
from support.compare import differences, value
from support.portfolios import Habits, dated, events_frame, random_books, shuffled

from scaledflow.assets.config.settings import Settings
from scaledflow.assets.config.valuation_file import Valuation, parse
from scaledflow.assets.engine.run import Previous, Run
from scaledflow.assets.tables.graph import build_all, called_for

GRAPH = {"active": ["ill", "free", "lapsed", "dead"], "ill": ["active", "dead"], "free": ["lapsed", "dead"]}
OLD, NEW = date(2020, 6, 30), date(2021, 6, 30)
FIGURES = ["reserve", "tail"]
SEEDS = pytest.mark.parametrize("seed", [0, *(pytest.param(n, marks=pytest.mark.slow) for n in range(1, 9))])


def random_payment(random, name):
    start = random.choice([0, 0, 0.3, 1.25, 2.02])
    window = {"start": start, "end": start + random.choice([1.5, 4, 6.1])}
    where = {"state": random.sample([*GRAPH, "dead", "lapsed"], random.randint(1, 3))}
    amount, timing = random.randint(-50, 200), {"in_advance": random.random() < 0.5}
    origin = random.choice(list(GRAPH))
    kinds = [
        where | window | {"rate": amount},
        where | window | timing | {"amount": amount, "per_year": random.choice([1, 4, 26])},
        where | timing | {"amount": amount, "at": round(random.uniform(0, 6), 2)},
        window | {"from": origin, "to": random.choice(GRAPH[origin]), "amount": amount},
    ]
    return {"name": name} | random.choice(kinds)


def random_valuation(seed):
    """Dated histories in two segments, and settings."""
    random = Random(seed)
    model = terms.model(GRAPH, random.choice([0.4, "recorded"]))
    policies = dated(random, random_books(random, 2, model, Habits(censoring=0.1, late_entry=0.1), 40))
    section = {"in_force": True, "segment_by": ["book"], "horizon": random.choice([3, 9]), "tail": "technical"}
    return events_frame(policies), {
        "as_of": NEW,
        "data": {"layout": "events", "path": "book.csv"},
        "model": model,
        "payments": [random_payment(random, f"payment {n}") for n in range(7)],
        "technical_basis": terms.BASIS,
        "valuation": section | {"interest": random.choice([0, 0.03])},
    }


def within(settings, section, **keys):
    return settings | {section: settings[section] | keys}


def tables(folder, name, frame, settings, previous=None):
    frame.to_csv(folder / "book.csv", index=False)
    with Run(Valuation(parse(Settings, settings), folder), folder / name, folder / "scratch", previous) as run:
        build_all(run)
        names = ["findings", *(step.name for step in called_for(run.settings) if step.exported)]
        return {name: run.warehouse.execute(f"from {name} order by all").df() for name in names}


def changes(frame, settings):
    """Each of these is the same valuation but for one thing."""
    yield frame.iloc[: -len(frame) // 4], settings
    yield frame.assign(size=frame["size"] + 1), settings
    yield frame, settings | {"payments": settings["payments"][2:]}
    yield frame, within(settings, "model", factor=0.9)
    yield frame, within(settings, "model", transitions=dict(reversed(GRAPH.items())))
    yield frame, within(settings, "technical_basis", age=50)
    for key, other in {"segment_by": [], "horizon": 5, "tail": "none", "interest": 0.01, "thin": 3}.items():
        yield frame, within(settings, "valuation", **{key: other})


@SEEDS
def test_every_figure_equals_the_reference_and_the_policies_add_up(seed):
    frame, settings = random_valuation(seed)
    results = value(frame, settings)
    assert differences(results, frame, settings, errors=False) == []
    keys = ["segment", "state"]
    own, totals = results.policy_reserves.groupby(keys)[FIGURES].sum(), results.portfolio.set_index(keys)[FIGURES]
    unshifted = results.sensitivity.query("scope == 'in force' and shift == 0").set_index(keys)[FIGURES]
    for other in (totals, unshifted):
        pd.testing.assert_frame_equal(other.sort_index(), own, rtol=1e-11, atol=1e-9)
    by_period = results.projection.query("payment == 'total'").groupby("segment")["present_value"].sum()
    by_policy = (
        own.sum(axis=1).groupby("segment").sum().reindex(by_period.index.union(own.index.levels[0]), fill_value=0)
    )
    assert by_period.to_dict() == pytest.approx(by_policy.to_dict())
    at_start = results.run_off.query("time == 0 and policies > 0").set_index(keys)["policies"]
    assert at_start.to_dict() == pytest.approx(results.portfolio.set_index(keys)["policies"].to_dict())


@SEEDS
def test_a_reserve_rolls_forward_into_its_expected_payments_and_the_next_reserves(seed):
    """Without censoring, the samples at a later landmark are where the earlier one's policies went."""
    random, (_, settings) = Random(seed), random_valuation(seed)
    model, habits = terms.model(GRAPH, 0.4), Habits(censoring=0, late_entry=0)
    frame, time = events_frame(random_books(random, 3, model, habits, 40)), random.choice([0.5, 1.3, 2])
    payments = [payment for payment in settings["payments"] if not {"dead", "lapsed"} & {*payment.get("state", ())}]
    section = {"segment_by": ["book"], "horizon": 60, "interest": 0.03, "landmarks": [time], "step": 0.1}
    results = value(frame, {"data": {"layout": "events"}, "model": model, "payments": payments, "valuation": section})
    for segment, reserves in results.reserves.groupby("segment"):
        flows = results.cash_flows.query(f"segment == '{segment}' and payment == 'total' and time <= {time} + 1e-9")
        held = results.occupation.query(f"segment == '{segment}' and abs(time - {time}) < 1e-9").set_index("state")[
            "scaled"
        ]
        later = (reserves.query("time > 0").set_index("state")["reserve"] * held).sum()
        assert reserves["reserve"].iloc[0] == pytest.approx(flows["present_value"].sum() + later / 1.03**time, abs=1e-8)


@SEEDS
def test_time_passing_releases_the_expected_payments(seed, tmp_path):
    """With no jump and no interest a policy stays as it is, whether its payments are in the reserve or the tail."""
    random, (_, settings) = Random(seed), random_valuation(seed)
    issues = [date(random.randint(2014, 2019), random.randint(1, 12), random.randint(1, 28)) for _ in range(20)]
    frame = pd.DataFrame({"policy": range(20), "time": issues, "state": "active"})
    lumps = [{"name": "fee", "state": "active", "amount": 3, "per_year": 26, "end": 6}]
    lumps += [payment for payment in settings["payments"] if "rate" not in payment]
    settings = within(settings, "technical_basis", interest=0, mortality={"a": 0, "b": 0, "c": 1})
    settings = within(within(settings, "valuation", interest=0, segment_by=[]), "model", factor=1) | {"payments": lumps}
    found = tables(tmp_path, "new", frame, settings, Previous(OLD))
    released = -found["movement"].set_index("step").loc["time passing", FIGURES].sum()
    paid = found["actual_expected"].set_index("payment").loc["total"]
    assert [paid["expected"], paid["actual"]] == pytest.approx([released] * 2)
    assert released


@SEEDS
def test_after_any_one_change_the_opening_is_the_previous_closing_and_reuse_changes_nothing(seed, tmp_path):
    frame, settings = random_valuation(seed)
    published = tables(tmp_path, "old", frame, settings | {"as_of": OLD})["policy_reserves"]
    previous = Previous(OLD, tmp_path / "old")
    for changed in Random(seed).sample(list(changes(frame, settings)), 3):
        tables(tmp_path, "reusing", frame, settings, previous)
        (tmp_path / "fresh").unlink(missing_ok=True)
        reusing, fresh = (tables(tmp_path, name, *changed, previous) for name in ("reusing", "fresh"))
        for name, table in fresh.items():
            pd.testing.assert_frame_equal(reusing[name], table, rtol=1e-10, obj=name)
        steps = fresh["movement"].groupby("step")[["policies", *FIGURES]].sum()
        for step, policies in (("opening", published), ("closing", fresh["policy_reserves"])):
            assert steps.loc[step].tolist() == pytest.approx([len(policies), *policies[FIGURES].sum()], abs=1e-8)
        assert steps.drop("closing").sum().tolist() == pytest.approx(steps.loc["closing"].tolist(), abs=1e-8)


@SEEDS
def test_names_of_states_order_of_rows_and_the_unit_of_size_change_nothing(seed):
    frame, settings = random_valuation(seed)
    names = {"active": "z", "ill": "y", "free": "x", "lapsed": "b", "dead": "a"}
    text = json.dumps(within(settings, "model", transitions=dict(reversed(GRAPH.items()))), default=str)
    for old, new in names.items():
        text = text.replace(f'"{old}"', f'"{new}"')
    other = shuffled(Random(seed), frame.assign(state=frame["state"].replace(names), size=frame["size"] * 1e6))
    plain, moved = value(frame, settings), value(other, json.loads(text))
    for table, keys, scale in (("reserves", ["time"], 1), ("portfolio", [], 1e6), ("policy_reserves", ["policy"], 1e6)):
        left, right = getattr(plain, table).replace({"state": names}), getattr(moved, table)
        left, right = (rows.set_index(["segment", "state", *keys]).sort_index() for rows in (left, right))
        amounts = left.columns.intersection([*FIGURES, "se"])
        pd.testing.assert_frame_equal(right[amounts] / scale, left[amounts], rtol=1e-8, atol=1e-5, obj=table)
    assert set(plain.findings["check"]) == set(moved.findings["check"])
