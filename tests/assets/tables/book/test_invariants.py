"""What must hold for any book on a basis."""

import re
from datetime import date

import numpy as np
import pandas as pd
import pytest
from support.book.projection import discount
from support.book.random_books import random_book
from support.book.running import changed, tables

from scaledflow.assets.engine.run import Previous

TABLES = ("basis", "policy_reserves", "portfolio", "totals", "projection", "future_reserves", "run_off")
OLD = date(2024, 6, 30)


@pytest.fixture(scope="module", params=[30, 31, *(pytest.param(seed, marks=pytest.mark.slow) for seed in (32, 33, 34))])
def book(request, tmp_path_factory):
    book = random_book(request.param, tmp_path_factory.mktemp("book"))
    book.settings["valuation"]["segment_by"] = ["channel"]
    return book


@pytest.fixture(scope="module")
def valued(book):
    return tables(book.frame(), book.settings, *TABLES)


def test_the_policies_the_segments_the_payments_and_the_periods_add_up_to_the_total(valued):
    *payments, total = valued.totals["present_value"]
    today, periods = valued.future_reserves.query("time == 0"), valued.projection.query("payment == 'total'")
    parts = [payments, valued.reserve.values(), valued.portfolio["reserve"], today["reserve"], periods["present_value"]]
    assert list(map(sum, parts)) == pytest.approx([total] * 5, rel=1e-9)
    held, policies = valued.run_off.query("time == 0"), valued.policy_reserves
    assert held["policies"].sum() == pytest.approx(len(policies))
    assert held["scaled"].sum() == pytest.approx(policies["size"] @ policies["factor"])


def test_a_reserve_rolls_forward_into_its_payments_and_the_next_reserve(book, valued):
    for segment, rows in valued.future_reserves.groupby("segment"):
        paid = valued.projection.query(f"segment == '{segment}' and payment == 'total'")["present_value"]
        worth = rows["reserve"] * discount(book.settings["valuation"], rows["time"].to_numpy())
        assert list(-np.diff(worth)) == pytest.approx(list(paid), abs=1e-6)
        assert worth.iloc[-1] == 0


def test_names_the_order_of_rows_and_the_unit_of_money_change_nothing(book, valued):
    def renamed(given):
        if isinstance(given, dict):
            return {renamed(key): renamed(value) for key, value in given.items()}
        if isinstance(given, list):
            return [renamed(value) for value in given]
        is_state = isinstance(given, str) and re.fullmatch("active|ill|free|free_ill|lapsed|dead", given)
        return f"'{given[::-1]} é" if is_state else given

    settings, frame = renamed(book.settings), book.frame().sample(frac=1, random_state=1)
    settings["model"]["transitions"] = {j: ks[::-1] for j, ks in reversed(settings["model"]["transitions"].items())}
    settings["basis"].reverse()
    for payment in (payment for payment in settings["payments"] if not payment.get("scaled", True)):
        key = "rate" if "rate" in payment else "amount"
        payment[key] = f"1000 * ({payment[key]})"
    for bands in (entry["bands"] for entry in settings["basis"] if "cover" in entry.get("bands", {})):
        bands["cover"] = [1000 * edge for edge in bands["cover"]]
    frame = frame.assign(
        state=frame["state"].map(renamed), cover=1000 * frame["cover"], premium=1000 * frame["premium"]
    )
    other = tables(frame, settings, "policy_reserves", "totals")
    assert other.reserve == pytest.approx({name: 1000 * value for name, value in valued.reserve.items()}, rel=1e-7)
    assert other.totals["se"].iloc[-1] == pytest.approx(1000 * valued.totals["se"].iloc[-1], rel=1e-7)


@pytest.mark.parametrize("terms_change", [False, True])
def test_the_movement_leads_from_the_previous_closing_to_this_one(book, valued, tmp_path, terms_change):
    then = changed(book.settings, as_of=OLD, valuation={"interest": 0.07, "curve": None})
    then["payments"][2]["amount"] = 0.9 if terms_change else then["payments"][2]["amount"]
    before = tables(book.frame(), then, "portfolio", warehouse=tmp_path / "old.duckdb").portfolio
    found = tables(
        book.frame(), book.settings, "movement", "experience_by_jump", previous=Previous(OLD, tmp_path / "old.duckdb")
    )
    for figure in ("policies", "reserve"):
        steps = found.movement.pivot(index="segment", columns="step", values=figure).fillna(0)
        ends = [
            side.groupby("segment")[figure].sum().reindex(steps.index).fillna(0) for side in (before, valued.portfolio)
        ]
        assert list(steps["opening"]) == pytest.approx(list(ends[0]), rel=1e-12)
        assert list(steps["closing"]) == pytest.approx(list(ends[1]), rel=1e-12)
        assert list(steps.drop(columns="closing").sum(axis=1)) == pytest.approx(list(ends[1]), rel=1e-9, abs=1e-6)
    assert ("changed terms" in steps) == terms_change and steps["interest"].any()
    by_jump = found.experience_by_jump.groupby("segment")["reserve"].sum()
    pd.testing.assert_series_equal(by_jump, steps["experience"], check_names=False, atol=1e-6)


def test_a_scenario_is_the_same_as_the_basis_changed_by_hand(book, valued, tmp_path):
    stressed = valued.basis.assign(used=valued.basis["used"] * np.where(valued.basis["to"] == "dead", 1.3, 1))
    stressed.to_csv(tmp_path / "stressed.csv", index=False)
    by_hand = changed(book.settings, valuation={"approved_basis": str(tmp_path / "stressed.csv")})
    scenario = changed(book.settings, scenarios=[{"name": "more", "forces": [{"to": "dead", "times": 1.3}]}])
    total = tables(book.frame(), by_hand, "totals").totals["present_value"]
    found = tables(book.frame(), scenario, "scenarios").scenarios["reserve"].sum()
    assert found == pytest.approx(total.iloc[-1], abs=2e-4 * total.iloc[:-1].abs().sum())


def test_a_back_test_expects_what_a_valuation_on_its_date_did(book):
    day = date(2022, 12, 31)
    then = tables(book.frame(), changed(book.settings, as_of=day), "projection").projection
    found = tables(book.frame(), changed(book.settings, valuation={"backtest": day}), "backtest").backtest
    both = found.query("payment != 'total'").merge(then, on=["segment", "payment", "time"])
    assert both["amount"].any()
    assert list(both["expected"]) == pytest.approx(list(both["amount"]), rel=2e-3, abs=1e-3)
