"""One segment's part of the page: its reserves, cash flows and experience."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise

from scaledflow.assets.engine.run import Run
from scaledflow.assets.report.book import outlook
from scaledflow.assets.report.charts import kinds as charts
from scaledflow.assets.report.charts.blocks import (
    Blocks,
    Figure,
    PageSection,
    Row,
    TableBlock,
    filled,
    sensitivity,
    table,
)
from scaledflow.assets.report.charts.curves import bars_of, largest, strict_sum, weight
from scaledflow.assets.report.charts.kinds import Band, Series
from scaledflow.assets.report.page import assumptions
from scaledflow.assets.report.page.segment_results import POINTS, SegmentResults
from scaledflow.assets.report.summary.findings import GRAVE, is_aside
from scaledflow.assets.report.summary.headline import Summary, is_projection
from scaledflow.assets.report.summary.words import clipped
from scaledflow.estimators.methods.registry import ESTIMATORS
from scaledflow.estimators.reserves.jackknife import Z_95

_MODEL_FREE = (
    "A second opinion, which the reserve does not rest on: what a new policy can expect, "
    "straight from the histories and with no basis, as far as they go."
)


@dataclass(frozen=True)
class Segment:
    run: Run
    results: SegmentResults
    summary: Summary

    def sections(self) -> list[PageSection]:
        projected, parts = is_projection(self.summary), dict[str, Iterable[Figure | TableBlock]]()
        parts["What to distrust in this segment"] = self._findings()
        if projected and self.summary["segments"] > 1:
            parts["Cash flows to come in this segment"] = outlook.cash_flows(self.run, self.summary, self.results.name)
        if self.run.settings.valuation.estimators:
            parts |= {
                "Cash flows from issue": (*self._on_the_basis(), *self._cash_flows()),
                f"Reserves for one {self.per}": (*self._at_issue(), *self._landmarks(), *self._what_if()),
                "Experience": (*self._occupation(), *self._cohorts()),
                "Forward rates": self._forward_rates(),
            }
        parts["Contract"] = assumptions.contract(self.run.model, self.results, self.per)
        notes = dict.fromkeys([f"Reserves for one {self.per}", "Experience"], "From the same view as the part above.")
        return filled(parts, notes | {"Cash flows from issue": _MODEL_FREE} if projected else {})

    @property
    def per(self) -> str:
        """What an amount is for."""
        return str(self.summary["per"])

    @property
    def _first(self) -> str:
        return self.run.settings.valuation.estimators[0]

    @property
    def _beside(self) -> list[str]:
        return ["due", "tail"] if self.run.settings.valuation.tail == "technical" else ["due"]

    def _findings(self) -> Blocks:
        settings = self.run.settings
        rows = [row for row in self.results["findings"] if not is_aside(settings, row["asset"], row["check"])]
        if settings.valuation.segment_by and rows:
            ranked = sorted(rows, key=lambda row: (row["check"] not in GRAVE, -abs(row["stake"] or 0)))
            listed = table("", ranked, ["message"], rest="the warehouse's table findings", limit=10, wide=True)
            yield listed._replace(headers=[])

    def _on_the_basis(self) -> Blocks:
        for curve in self.results["basis_from_issue"]:
            drawn = [
                Series(name, curve["time"], curve[column], n)
                for n, (name, column) in enumerate({"the histories, by saj": "saj", "the basis": "basis"}.items())
            ]
            band = Band("95% interval of saj", curve["time"], curve["lower"], curve["upper"], 0, 0.28)
            note = "Accumulated benefits less premiums. A basis far outside the interval misses something."
            note += _joined(curve, "basis_from_issue")
            yield Figure("The basis against the histories", note, charts.lines(drawn, f"For one {self.per}", [band]))

    def _cash_flows(self) -> Blocks:
        curves = self.results["cash_flows"]
        totals = [curve for curve in curves if curve["payment"] == "total"]
        payments, total = [curve for curve in curves if curve["payment"] != "total"], totals[0]
        if not payments:
            return
        basis = "Discounted by its own force" if ESTIMATORS[self._first].discounts else "Undiscounted"
        joined, title = _joined(total, "cash_flows"), f"For one {self.per}"

        net = Series("net", total["time"], total["amount"])
        note = f"By {self._first}. {basis}, without what is due at issue. Benefits are positive, premiums negative."
        yield Figure("Expected in each period", note + joined, charts.stacked(bars_of(payments), net, title))

        drawn = [Series(row["estimator"], row["time"], row["accumulated"], n) for n, row in enumerate(totals)]
        bands = [
            Band("95% bootstrap band, all times at once", row["time"], row["band_lower"], row["band_upper"], 0, 0.12)
            for row in self.results["bootstrap"]
        ]
        bands.append(Band(f"95% interval of {self._first}", total["time"], total["lower"], total["upper"], 0, 0.28))
        note = "Benefits less premiums, undiscounted."
        if any(ESTIMATORS[row["estimator"]].discounts for row in totals):
            note = "Benefits less premiums. Only forward is discounted, by its own force."
        if len(drawn) > 1 or self.results["bootstrap"] or not self.results["basis_from_issue"]:
            yield Figure("Accumulated total", note + joined, charts.lines(drawn, title, bands))

        rows = [
            {
                "payment": row["payment"],
                "paid": row["accumulated"][-1],
                "present_value": strict_sum(row["present_value"]),
            }
            for row in (*payments, total)
        ]
        note = "Up to the horizon, without what is due at issue. The total present value is the reserve at issue."
        yield table("By payment", rows, rows[0], note, total=True, wide=True)

    def _at_issue(self) -> Blocks:
        rows = [row for row in self.results["reserves"] if self._is_at_issue(row)]
        columns = ["estimator", "policies", "reserve", "se", "interval", "horizon", *self._beside]
        own = any(ESTIMATORS[row["estimator"]].discounts for row in rows)
        yield table("At issue", rows, columns, "The estimator forward discounts by its own force." * own)
        if len(rows) > 1:
            note = "The reserve at issue with its 95% interval, where the estimator has one."
            yield Figure("Estimators compared", note, charts.intervals(rows, "estimator", f"For one {self.per}"))

    def _landmarks(self) -> Blocks:
        rows = [row for row in self.results["reserves"] if row["estimator"] == self._first]
        if len(rows) < 2:
            return
        if len({row["time"] for row in rows}) > 2:
            seen = [row for row in rows if row["policies"]]
            by_state = [[row for row in seen if row["state"] == state] for state in self.run.model.states]
            curves = [_landmark_curve(of_state) for of_state in by_state if of_state]
            drawn, note = self._by_state(curves, "reserve", "reserves")
            bands = _intervals(drawn, curves)
            if any(len(of_state) > POINTS for of_state in by_state):
                note += " Only some landmarks are drawn; all are in reserves.csv."
            chart = charts.lines(drawn, f"For one {self.per}", bands, point=len(seen) < 60)
            yield Figure("By duration and state", f"With 95% intervals, wherever a policy was observed.{note}", chart)
        columns = ["time", "state", "policies", "reserve", "se", "interval", "horizon", *self._beside]
        note = f"By {self._first}, from the policies in the state just after that time, at a factor of 1."
        if min(row["policies"] for row in rows) < (thin := self.run.settings.valuation.thin):
            note += f" Distrust a row with fewer than {thin} policies, and its interval too. With none, it is 0."
        yield table("Landmarks", rows, columns, note, rest="reserves.csv", limit=100)

    def _what_if(self) -> Blocks:
        if shifted := sorted(self.results["sensitivity"], key=lambda row: row["shift"]):
            yield sensitivity(shifted, "The reserve at issue", "tail" in self._beside)
        if variants := self.results["variants"]:
            base = {row["estimator"]: row for row in self.results["reserves"] if self._is_at_issue(row)}
            rows = [row | _changes(row, base[row["estimator"]]) for row in variants]
            columns = ["variant", "estimator", "reserve", "change", "horizon", *self._beside]
            columns += ["total_change"] * ("tail" in columns)
            note = "Reserves at issue from one fit. The change is from the contract as it is, by the same estimator."
            yield table("Variants of the contract", rows, columns, note, rest="variants.csv")

    def _occupation(self) -> Blocks:
        curves, model = self.results["occupation"], self.run.model
        joined = _joined(curves[0], "occupation")
        drawn, note = self._by_state(curves, "scaled", "occupation")
        chart = charts.lines(drawn, "Scaled occupation", _intervals(drawn, curves))
        note = f"The chance of each state, weighted by size and factor. Shaded: 95% intervals.{note}{joined}"
        yield Figure("Occupation", note, chart)

        transient = [curve for curve in curves if model.transient[model.index(curve["state"])]]
        drawn, note = self._by_state(transient, "at_risk", "occupation")
        note = f"The policies under observation. Where they are few, so is the evidence.{note}{joined}"
        yield Figure("Numbers at risk", note, charts.lines(drawn, "Policies"))

    def _cohorts(self) -> Blocks:
        rows = [row for row in self.results["cohorts"] if row["expected"] >= 1]
        if len(rows) < 2:
            return
        issued, chance = [row["issue_year"] for row in rows], [Z_95 / row["expected"] ** 0.5 for row in rows]
        ratio = Series("actual over expected", issued, [row["actual"] / row["expected"] for row in rows])
        band = Band("chance alone, about 95%", issued, [max(1 - c, 0) for c in chance], [1 + c for c in chance], 6)
        chart = charts.lines(
            [ratio],
            "Actual over expected",
            [band],
            x=charts.WHOLE_YEARS | {"title": "Year of issue"},
            percent=True,
            point=True,
        )
        note = (
            f"Jumps from '{clipped(self.run.model.states[0])}', against those of all years at the same durations. "
            "Years that expect less than one are left out."
        )
        yield Figure("By year of issue", note, chart)

    def _forward_rates(self) -> Blocks:
        for kind, title in (("interest", "Forward interest"), ("transition", "Forward transition rates")):
            curves = [curve for curve in self.results["forward_rates"] if curve["kind"] == kind]
            if curves and len(curves[0]["time"]) > 1:
                kept, note = largest(curves, lambda curve: weight(curve["cumulative"]), "forward_rates")
                drawn = [_rate(curve, n) for n, curve in enumerate(kept)]
                chart = charts.lines(drawn, "Rate a year", percent=True, interpolate="step-before")
                yield Figure(title, f"The mean over each period.{note}{_joined(curves[0], 'forward_rates')}", chart)

    def _is_at_issue(self, row: Row) -> bool:
        return bool(row["time"] == 0 and row["state"] == self.run.model.states[0])

    def _by_state(self, curves: Sequence[Row], column: str, source: str) -> tuple[list[Series], str]:
        """A state has the same look in every chart, while there are looks enough."""
        kept, note = largest(curves, lambda curve: weight(curve[column]), source)
        states = self.run.model.states
        order = states if len(states) <= charts.SERIES else [curve["state"] for curve in kept]
        return [Series(c["state"], c["time"], c[column], order.index(c["state"])) for c in kept], note


def _intervals(drawn: Sequence[Series], curves: Sequence[Row]) -> list[Band]:
    by_state = {curve["state"]: curve for curve in curves}
    return [Band("", s.x, by_state[s.name]["lower"], by_state[s.name]["upper"], s.look) for s in drawn]


def _landmark_curve(rows: Sequence[Row]) -> Row:
    kept = rows[:: math.ceil(len(rows) / POINTS)]
    columns = {name: [row[name] for row in kept] for name in ("time", "reserve", "lower", "upper")}
    return {"state": rows[0]["state"], **columns}


def _rate(curve: Row, look: int) -> Series:
    periods = pairwise(zip(curve["time"], curve["cumulative"], strict=True))
    rates = [None if a is None or b is None else (b - a) / (t - s) for (s, a), (t, b) in periods]
    name = curve["from"] if curve["to"] is None else f"{curve['from']} → {curve['to']}"
    return Series(name, curve["time"], [rates[0], *rates], look)


def _joined(curve: Row, source: str) -> str:
    steps = curve["joined"]
    return f" A period here is {steps} steps of the grid; every step is in {source}.csv." if steps > 1 else ""


def _changes(row: Row, base: Row) -> Row:
    reserve, tail = (strict_sum([row[name]]) - strict_sum([base[name]]) for name in ("reserve", "tail"))
    return {"change": reserve, "total_change": reserve + tail}
