"""The policies in force at the valuation date, each valued at its completed months."""

from collections.abc import Iterator

import numpy as np

from scaledflow.assets.engine.run import Run
from scaledflow.assets.engine.step import step
from scaledflow.assets.storage.frames import cross, stack
from scaledflow.assets.storage.warehouse import Columns
from scaledflow.assets.tables.from_issue.plan import plan
from scaledflow.assets.tables.from_issue.reserves import reserves
from scaledflow.assets.tables.from_issue.transition_table import transition_table
from scaledflow.assets.tables.inputs.contracts import contracts
from scaledflow.assets.tables.inputs.sources import interest_curve
from scaledflow.assets.tables.inputs.spells import spells
from scaledflow.assets.tables.loaders.contracts import segment_contracts
from scaledflow.assets.tables.loaders.landmark_figures import figures, warn_of_blind_spots
from scaledflow.assets.tables.loaders.methods import estimators, how_valued, shifts, valuer, values_in_force
from scaledflow.assets.tables.loaders.rates import curve
from scaledflow.assets.tables.loaders.samples import samples
from scaledflow.assets.tables.loaders.segments import segment_names
from scaledflow.estimators.reserves.valuer import LandmarkReserve

_CELLS = """
    select
        segment, state, list(months / 12 order by months) as durations, list(policies order by months) as policies,
        list(size order by months) as size, list(weight order by months) as weight
    from (
        select
            segment, state, months, count(*) as policies,
            fsum(size order by size) as size, fsum(size * factor order by size * factor) as weight
        from in_force group by all
    )
    group by all order by all
"""


@step("in_force", deps=[spells, plan], when=values_in_force, kind="duckdb")
def in_force(run: Run) -> None:
    """One row for each policy in force at the valuation date, with its state, duration, size and factor."""
    run.warehouse.build("in_force")


@step(
    "in_force",
    deps=[in_force, transition_table, plan, contracts, interest_curve],
    reads=how_valued,
    when=values_in_force,
    checks={
        "months_in_valid_range": "No monthly landmark's estimate has blown up or left its valid range.",
        "monthly_mass_observed": "After no monthly landmark does mass sit in a state with nobody at risk.",
    },
    also=["portfolio_errors", "shifted_portfolio"],
)
def unit_reserves(run: Run) -> None:
    """One row for each segment, state and completed month with policies in force: the reserve per unit of H."""
    by_segment, terms, spot = run.load(samples), run.load(segment_contracts), curve(run)
    names, estimator, cells = segment_names(run), estimators(run)[0], run.warehouse.records(_CELLS)

    def value(segment: str, state: int, held: Columns) -> tuple[list[LandmarkReserve], Columns, Columns]:
        times, weight, key = np.array(held["durations"]), np.array(held["weight"]), _key(run, segment, state)
        method = valuer(run, estimator, terms[segment], spot)
        found, derivative = method.in_force(by_segment[segment], state, times, weight)
        total = weight @ np.array([reserve.flows.reserve for reserve in found])
        shifted = cross(key | {"shift": shifts(run)}, reserve=total)
        return found, shifted, key | {"derivative": derivative}

    valued = list(run.map(lambda held: value(names[held["segment"]], held["state"], held), cells))
    units = [
        _unit_rows(run, names[held["segment"]], held, found) for held, (found, _, _) in zip(cells, valued, strict=True)
    ]
    nothing = {"state": 0, "durations": np.empty(0), "policies": np.empty(0, int), "size": [], "weight": []}
    run.warehouse.put("unit_reserves", stack(units or [_unit_rows(run, names[0], nothing, [])]))
    no_shift = cross(_key(run, names[0], 0) | {"shift": np.empty(0)}, reserve=0.0)
    run.warehouse.put("shifted_portfolio", stack([no_shift, *(shifted for _, shifted, _ in valued)]))
    no_error = cross({"segment": "", "state": []}, se=0.0)
    run.warehouse.put("portfolio_errors", stack([no_error, *_errors([errors for _, _, errors in valued])]))


@step("in_force", deps=[in_force, unit_reserves], when=values_in_force, kind="duckdb", exported=True)
def policy_reserves(run: Run) -> None:
    """One row for each policy in force: its size and factor times the reserve at its completed months."""
    run.warehouse.build("policy_reserves")


@step(
    "in_force",
    deps=[unit_reserves],
    reads=lambda s: s.valuation.thin,
    when=values_in_force,
    checks={
        "samples_not_thin": "Every policy in force is valued from enough policies that were once where it is.",
        "estimates_reach_contract_end": "Every policy in force is valued to the end of its contract.",
    },
    kind="duckdb",
    exported=True,
)
def portfolio(run: Run) -> None:
    """One row for each segment and state with policies in force: their number and their reserve."""
    section = run.settings.valuation
    run.warehouse.build("portfolio", {"thin": section.thin})
    columns = ("policies", "thin_policies", "thin_size", "empty_policies", "empty_size", "short_policies")
    total = run.warehouse.records(f"select {', '.join(f'sum({name}) as {name}' for name in columns)} from portfolio")[0]
    closing = 'close them with tail = "technical"' if section.tail == "none" else "only the tail values the rest"
    for kind, fault in (
        ("thin", f"are valued from fewer than {section.thin} policies each; pool segments"),
        ("empty", f"have a reserve of 0, since no policy was seen in their state beyond their duration; {closing}"),
    ):
        if total[f"{kind}_policies"]:
            affected = (
                f"{total[f'{kind}_policies']:,} of the policies in force, of size {total[f'{kind}_size']:,.0f} in all,"
            )
            run.warn("samples_not_thin", f"{affected} {fault}.")
    if total["short_policies"]:
        share = f"{total['short_policies']:,} of the {total['policies']:,} policies in force"
        run.warn("estimates_reach_contract_end", f"For {share} the estimates stop before the contract ends; {closing}.")


@step("results", deps=[reserves, unit_reserves], when=lambda s: s.valuation.shifts, kind="duckdb", exported=True)
def sensitivity(run: Run) -> None:
    """One row for each reserve and parallel shift of interest, from the same fits."""
    first = {"estimator": run.settings.valuation.estimators[0]} if values_in_force(run.settings) else None
    run.warehouse.build("sensitivity", first, in_force=values_in_force(run.settings))


def _key(run: Run, segment: str, state: int) -> dict[str, str]:
    return {"segment": segment, "state": run.model.states[state]}


def _unit_rows(run: Run, segment: str, held: Columns, found: list[LandmarkReserve]) -> Columns:
    for time, reserve in zip(held["durations"], found, strict=True):
        if reserve.warning:
            run.warn(
                "months_in_valid_range", f"For the policies in force at {time:.4g} years: {reserve.warning}", segment
            )
            break
    what = f"monthly reserves for '{run.model.states[held['state']]}'"
    warn_of_blind_spots(run, "monthly_mass_observed", segment, what, held["durations"], found)
    values = figures(run, run.load(segment_contracts)[segment], found)
    kept = {name: values[name] for name in ("horizon", "reserve", "due", "tail")}
    flags = {"sample": np.array(values["policies"], int), "stops_short": np.array(values["stops_short"], bool)}
    holdings = {name: held[name] for name in ("policies", "size", "weight")}
    return cross(_key(run, segment, held["state"]) | {"duration": held["durations"]}, **holdings, **kept, **flags)


def _errors(derivatives: list[Columns]) -> Iterator[Columns]:
    """The standard error of each state's total, and with no state that of each segment's: a policy counts in both."""
    by_segment: dict[str, list[Columns]] = {}
    for found in derivatives:
        if found["derivative"] is not None:
            by_segment.setdefault(found["segment"], []).append(found)
    for segment, parts in by_segment.items():
        each = [part["derivative"] for part in parts]
        se = [np.linalg.norm(derivative) for derivative in (*each, sum(each))]
        yield cross({"segment": segment, "state": [*(part["state"] for part in parts), None]}, se=se)
