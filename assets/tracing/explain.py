"""One policy's way through a published warehouse, from its source rows to its reserve."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from scaledflow.assets.publishing.manifest import Manifest, require_manifest
from scaledflow.assets.publishing.output_folder import published_warehouse
from scaledflow.assets.storage.warehouse import Warehouse
from scaledflow.assets.tracing.passages import Passage
from scaledflow.estimators.errors import InputError

_SOURCE_ROWS = """
    select extract.name as file, histories.* exclude (file, policy)
    from histories join extract using (file)
    where policy::varchar = $policy order by histories.file, row
"""
_COPY = "from histories where policy::varchar = ? limit 1"
_SET_ASIDE = "select file, row, reason from rejected where policy = $policy"
_STAYS = """
    select row, origins.name as state, start_years, stop_years, targets.name as jumps_to
    from stays
    left join states as origins on stays.state = origins.state
    left join states as targets on stays.target = targets.state
    where policy::varchar = $policy order by start_years, stop_years, position
"""
_SPELLS = """
    select
        row, segments.name as segment, origins.name as state, start_years, stop_years,
        coalesce(targets.name, case when in_force then 'in force' end, 'no jump') as ends,
        size, factor, factor_after
    from spells
    join segments using (segment)
    join states as origins on spells.state = origins.state
    left join states as targets on spells.target = targets.state
    where policy::varchar = $policy order by start_years, start_step
"""
_RESERVE = """
    select own.* exclude (policy), sample, unit.reserve as unit_reserve, unit.tail as unit_tail, stops_short
    from policy_reserves as own join unit_reserves as unit using (segment, state, duration)
    where policy = $policy
"""
_NET = """
    select net.reserve as unit_reserve, net.tail as unit_tail
    from in_force join segments using (segment) join states using (state)
    join net_reserves as net on (net.segment, net.state, net.years) = (segments.name, states.name, in_force.years)
    where policy::varchar = $policy
"""
_IN_FORCE = "select count(*) from policy_reserves where policy = ?"
_PROJECTED = "select * exclude (policy, tail) from policy_reserves where policy = ?"
_TERMS = "select age, term, equivalence from policy_terms where policy::varchar = $policy"
_CELLS = """
    select "from", "to", basis.cell, own.* exclude (cell)
    from (
        select
            cell, fsum(exposure) as exposure, count(*) filter (is_jump) as jumps,
            fsum(actual) as actual, fsum(expected) as expected
        from exposures join policy_columns using (own) where policy::varchar = $policy group by cell
    ) as own
    join basis on own.cell = basis.rowid
    order by own.cell
"""
_AT_ISSUE = """
    select estimator, policies, horizon, reserve, se from reserves
    where segment = ? and time = 0 and state = (select name from states where state = 0)
"""


def explain(folder: Path, policy: str, csv: Path | None = None, step: float | None = None) -> list[Passage]:
    """With `csv`, the policy's projection is written there, in periods of `step` years."""
    manifest = require_manifest(folder)
    if not (path := published_warehouse(folder, manifest)):
        raise InputError(f"The warehouse in {folder} does not match its manifest. Run the valuation again.")
    with Warehouse(path, read_only=True) as warehouse:
        policy = _model_point(warehouse, policy)
        passages = list(_trace(warehouse, manifest, policy))
        if not any(passage.rows for passage in passages) and warehouse.has("histories"):
            raise InputError(f"There is no policy '{policy}' in {folder}. Give its number as the extract writes it.")
        is_projected = _is_projected(manifest) and warehouse.value(_IN_FORCE, [policy])
        if is_projected and not warehouse.has("in_force"):
            if csv or step:
                raise InputError(
                    "A run on a cluster keeps no policy's terms to project. Leave out --csv and --per-year."
                )
            return [*passages, Passage("Its reserve:", warehouse.records(_PROJECTED, [policy]))]
    if is_projected:
        from scaledflow.assets.tracing.projected import projected, reopened  # it loads the compiled kernels

        with reopened(path, manifest) as run:
            passages += projected(run, policy, csv, step)
    elif csv or step:
        raise InputError(
            f"Policy {policy} has no projection, which needs in_force = true, a [[basis]], and the policy in force. "
            "Leave out --csv and --per-year."
        )
    return passages


def _model_point(warehouse: Warehouse, policy: str) -> str:
    """The warehouse numbers a model point's other policies 7#2 and so on."""
    found = warehouse.has("histories") and warehouse.records(_COPY, [policy])
    return policy.rpartition("#")[0] if found and found[0].get("copy", 1) > 1 else policy


def _is_projected(manifest: Manifest) -> bool:
    return bool(manifest["settings"].get("basis") and manifest["settings"]["valuation"]["in_force"])


def _trace(warehouse: Warehouse, manifest: Manifest, policy: str) -> Iterator[Passage]:
    def rows(table: str, query: str) -> list[dict[str, Any]]:
        return warehouse.records(query, {"policy": policy}) if warehouse.has(table) else []

    section = manifest["settings"]["valuation"]
    if not warehouse.has("histories"):
        yield Passage("This run was on a cluster, which keeps no source rows, stays or spells.", [])
    if source := rows("histories", _SOURCE_ROWS):
        yield Passage("Source rows, as read:", _under_their_headers(source, manifest, _own_columns(warehouse)))
    if set_aside := rows("rejected", _SET_ASIDE):
        yield Passage("The policy is set aside, and counts in no figure:", set_aside)
        return
    if stays := rows("stays", _STAYS):
        yield Passage("Stays, in years since issue:", stays)
    if spells := rows("spells", _SPELLS):
        yield Passage("Spells under observation, which count in the estimates with size times factor:", spells)
    elif source:
        yield Passage("It was not under observation by the valuation date, and counts in no figure.", [])
        return
    if terms := rows("policy_terms", _TERMS):
        text = "Its terms: the age at issue, the term in years, and any amount for a unit that equivalence gives:"
        yield Passage(text, [{name: value for name, value in terms[0].items() if value is not None} or terms[0]])
    if cells := rows("exposures", _CELLS):
        yield Passage("What it adds to the cells of the basis:", cells)
    if _is_projected(manifest) and warehouse.value(_IN_FORCE, [policy]):
        return
    if reserve := rows("unit_reserves", _RESERVE):
        net = rows("net_reserves", _NET)
        absorbed = not warehouse.value("select transient from states where name = ?", [reserve[0]["state"]])
        row = reserve[0] | (net[0] if net else {})
        yield from _reserve(row, None if absorbed else section["estimators"][0], section["tail"] != "none")
        if net:
            yield Passage("Lump sums fall due within its month. Those due by the valuation date are left out.", [])
    elif section["in_force"]:
        unsure = "" if source else " Such a run cannot tell whether the extract has this number at all."
        yield Passage(f"It is not in force at {manifest['as_of']}, and has no reserve.{unsure}", [])
    elif spells and section["estimators"]:
        at_issue = warehouse.records(_AT_ISSUE, [spells[0]["segment"]])
        yield Passage("Single policies are valued with in_force = true. The reserve at issue in its segment:", at_issue)


def _reserve(row: dict[str, Any], estimator: str | None, closed: bool) -> Iterator[Passage]:
    shown = {name: row[name] for name in ("segment", "state", "duration", "sample", "horizon", "unit_reserve")}
    shown |= {"policies": row["policies"]} if "policies" in row else {}
    if estimator:
        text = f"Valued by {estimator} from the sample of policies that were in its state at its duration:"
    else:
        text = "Nobody leaves its state, so the payments to come are sure and need no sample:"
        del shown["sample"]
    yield Passage(text, [shown])
    for figure in ("reserve", "tail") if closed else ("reserve",):
        product = f"size {row['size']:.10g} x factor {row['factor']:.10g} x {row[f'unit_{figure}']:.10g}"
        yield Passage(f"{figure.capitalize()}: {product} = {row[figure]:.10g}", [])
    if row["stops_short"]:
        yield Passage("The estimate stops before the contract ends, so the reserve leaves out later payments.", [])


def _own_columns(warehouse: Warehouse) -> list[str]:
    """Those that formulas read."""
    details = json.loads(warehouse.value("select details from builds where asset = 'histories'") or "{}")
    return [name for name, _ in details.get("columns", [])]


def _under_their_headers(rows: list[dict[str, Any]], manifest: Manifest, own: list[str]) -> list[dict[str, Any]]:
    """The warehouse numbers the columns that the settings name. Those without a value are left out."""
    data, segment_by = manifest["settings"]["data"], manifest["settings"]["valuation"]["segment_by"]
    names = {f"segment_{n}": name for n, name in enumerate(segment_by)} | {"from_state": "from", "to_state": "to"}
    names |= {f"entered_{n}": header for n, header in enumerate(data["entered"].values(), 1)}
    names |= {f"column_{n}": name for n, name in enumerate(own)}
    headers = {
        column: data["columns"].get(names.get(column, column), names.get(column, column))
        for column in rows[0]
        if any(row[column] is not None for row in rows)
    }
    return [{header: row[column] for column, header in headers.items()} for row in rows]
