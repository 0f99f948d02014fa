"""Run the product through its API, and hold every figure against the reference."""

import warnings
from math import isclose

import pandas as pd

from scaledflow.assets import api
from support import layouts
from support.valuation import Reference, point, standard_error

TABLES = ("reserves", "cash_flows", "occupation", "hazards")


def value(frame, settings, **more):
    """Small portfolios are thin, and say so. Tests that care read `findings`."""
    with warnings.catch_warnings(action="ignore", category=api.ValuationWarning):
        return api.value(frame, settings, **more)


def assert_same(left, right, tables=TABLES):
    for table in tables:
        pd.testing.assert_frame_equal(getattr(left, table), getattr(right, table), rtol=1e-9, atol=1e-7, obj=table)


def differences(results, frame, settings, *, errors=True):
    """A line for each figure that is not the reference's. Segments are the values of the column `book`."""
    books = {}
    for policy in layouts.read(frame, settings):
        books.setdefault(policy.columns["book"] if settings["valuation"].get("segment_by") else "all", []).append(
            policy
        )
    assert set(results.reserves["segment"]) == set(books)
    found = []
    for book, policies in books.items():
        for n, estimator in enumerate(settings["valuation"].get("estimators", ["saj"])):
            with_errors = errors and estimator == "saj"
            reference = Reference(policies, settings, estimator, derivatives=with_errors)
            rows = _Rows(results, book, estimator)
            figures = [
                *_reserves(rows, reference),
                *_from_issue(rows, reference, Reference(policies, settings, "classic")),
            ]
            figures += _in_force(rows, reference) if n == 0 and results.portfolio is not None else []
            for where, row, column, expected in figures:
                checks = [(column, point(expected))]
                if (
                    with_errors
                    and column in ("reserve", "accumulated", "scaled")
                    and "se" in row
                    and row.get("policies", 1)
                ):
                    checks.append(("se", standard_error(expected)))
                found += [
                    f"{book} {estimator} {where} {name}: {row[name]}, not {figure}"
                    for name, figure in checks
                    if not isclose(row[name], figure, rel_tol=1e-8, abs_tol=_tolerance(name, column))
                ]
    return found


def _tolerance(name, column):
    """A standard error is a root, so where it is 0 it has only half the digits."""
    scale = 1 if column in ("scaled", "probability", "cumulative", "horizon", "factor", "duration") else 1000
    return scale * (1e-7 if name == "se" else 1e-9)


class _Rows:
    def __init__(self, results, segment, estimator):
        self.results, self.segment, self.estimator = results, segment, estimator

    def __call__(self, table):
        frame = getattr(self.results, table)
        frame = frame[frame["segment"] == self.segment]
        return (frame[frame["estimator"] == self.estimator] if "estimator" in frame else frame).to_dict("records")


def _reserves(rows, reference):
    for row in rows("reserves"):
        valued = reference.value(row["time"], row["state"])
        for column in ("policies", "horizon", "reserve", "due", "tail") if valued.defined else ():
            yield f"reserves {row['time']} {row['state']}", row, column, getattr(valued, column)


def _from_issue(rows, reference, classic):
    grid = sorted({row["time"] for row in rows("occupation")})
    valued = reference.value(grid=grid)
    yield "grid", {"horizon": grid[-1]}, "horizon", valued.horizon
    if grid[-1] != valued.horizon or not valued.defined:
        return
    counted, previous = classic.value(grid=grid, horizon=grid[-1]).at, dict(zip(grid[1:], grid, strict=False))

    def paid(time, kind, name):
        sums = getattr(valued.at[time], kind) if time is not None else {}
        return sum(sums.values()) if name == "total" else sums.get(name, 0)

    for row in rows("cash_flows"):
        time, name = row["time"], row["payment"]
        yield f"cash_flows {time} {name}", row, "accumulated", paid(time, "accumulated", name)
        for column, kind in (("amount", "accumulated"), ("present_value", "present_value")):
            yield (
                f"cash_flows {time} {name}",
                row,
                column,
                paid(time, kind, name) - paid(previous.get(time), kind, name),
            )
    for row in rows("occupation"):
        time, state = row["time"], row["state"]
        yield f"occupation {time} {state}", row, "scaled", valued.at[time].p[state]
        yield f"occupation {time} {state}", row, "probability", counted[time].p[state]
        if state in reference.contract.transient:
            at_risk = sum(visit[0].state == state for path in reference.paths if (visit := path.at(time)))
            yield f"occupation {time} {state}", row, "at_risk", at_risk
    for row in rows("hazards") if rows.estimator != "separable" else ():
        if (jump := (row["from"], row["to"]))[0] != jump[1]:
            yield f"hazards {row['time']} {jump}", row, "cumulative", valued.at[row["time"]].hazards.get(jump, 0)
    for row in rows("forward_rates") if rows.estimator == "forward" else ():
        now, jump = valued.at[row["time"]], (row["from"], row["to"])
        if jump[0] != jump[1]:
            expected = now.interest.get(jump[0], 0) if row["kind"] == "interest" else now.hazards.get(jump, 0)
            yield f"forward_rates {row['time']} {jump}", row, "cumulative", expected


def _in_force(rows, reference):
    listed, totals = {row["policy"]: row for row in rows("policy_reserves")}, {}
    for policy, step, valued in reference.in_force():
        row, held = listed.pop(policy.name), policy.size * step.factor
        assert row["state"] == step.state
        own = {"duration": policy.months_in_force / 12, "size": policy.size, "factor": step.factor}
        own |= {"horizon": valued.horizon, "reserve": held * valued.reserve, "tail": held * valued.tail}
        yield from ((f"policy {policy.name}", row, column, figure) for column, figure in own.items())
        totals.setdefault(step.state, []).append(own | {"policies": 1})
    assert not listed, "these are not in force"
    assert {row["state"] for row in rows("portfolio")} == set(totals)
    for row in rows("portfolio"):
        for column in ("policies", "reserve", "tail"):
            yield f"portfolio {row['state']}", row, column, sum(own[column] for own in totals[row["state"]])
