"""Spells and the transition table, and the way from them to arrays."""

from typing import Any

from scaledflow import sql
from scaledflow.assets.config.settings import Settings
from scaledflow.assets.config.wording import has_own_terms
from scaledflow.assets.engine.cluster import RowQuery
from scaledflow.assets.engine.in_order import Streamed, is_in_order, is_large
from scaledflow.assets.engine.run import Run
from scaledflow.assets.engine.step import step
from scaledflow.assets.tables.inputs.contracts import segments, technical_reserves
from scaledflow.assets.tables.inputs.faults import rejected
from scaledflow.assets.tables.inputs.own_terms import policy_terms
from scaledflow.assets.tables.inputs.stays import stays
from scaledflow.assets.tables.loaders.contracts import SLOTS_A_YEAR, segment_factors
from scaledflow.assets.tables.loaders.layout import shares_technical_factor
from scaledflow.assets.tables.loaders.segments import segment_context, segment_names
from scaledflow.estimators.contracts.contract import NO_FACTOR_BELOW

_PIECES = """
    select
        coalesce(sum(n), 0) as pieces, coalesce(max(n), 0) as pieces_a_slot, count(*) as slots,
        min(slot) <> 0 or max(slot) >= slots as has_holes
    from (select slot, count(*) as n from technical_reserves group by slot)
"""


def _factors(settings: Settings) -> object:
    return settings.model.factor, [
        (terms.where, terms.factor) for terms in settings.segments if terms.factor is not None
    ]


@step("experience", deps=[stays, rejected, segments, technical_reserves, policy_terms], reads=_factors, kind="duckdb")
def spells(run: Run) -> None:
    """One row for each stay under observation by the valuation date, with its size and factor."""
    if not has_own_terms(run.settings):
        run.warehouse.put("segment_factors", segment_factors(run), temporary=True)
    context = segment_context(run) | {"slots_a_year": SLOTS_A_YEAR, "no_factor_below": NO_FACTOR_BELOW}
    lookups = ["segments", "faults", "segment_factors", *["technical_reserves"] * shares_technical_factor(run.settings)]
    query = RowQuery("spells", "stays", sql.render("spells", **context), None, run.model, lookups)
    run.build_rows(query, _streamed(run, context))


def _streamed(run: Run, context: dict[str, Any]) -> Streamed | None:
    """The query for stays in order. Several segments need a sort, and every slice would hold all of a book's terms."""
    warehouse = run.warehouse
    if context["is_book"] or len(segment_names(run)) > 1:
        return None
    if not (is_large(warehouse, "stays") and is_in_order(warehouse, "stays")):
        return None
    pieces = warehouse.records(_PIECES)[0] if context["technical"] else {}
    if pieces.get("has_holes"):  # its joins would lose the stays that fall in one
        return None
    text = sql.render("spells", **context | pieces | {"in_order": True})
    return Streamed(text, None, ["start_years", "start_step"])


@step("experience", deps=[spells], kind="duckdb")
def profile(run: Run) -> None:
    """One row for each segment: its policies, spells and jumps, and the traits that an estimator may refuse."""
    run.warehouse.build("profile")
