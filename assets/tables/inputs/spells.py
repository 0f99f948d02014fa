"""Spells and the transition table, and the way from them to arrays."""

from scaledflow import sql
from scaledflow.assets.config.settings import Settings
from scaledflow.assets.config.wording import has_own_terms
from scaledflow.assets.engine.cluster import RowQuery
from scaledflow.assets.engine.run import Run
from scaledflow.assets.engine.step import step
from scaledflow.assets.tables.inputs.contracts import segments, technical_reserves
from scaledflow.assets.tables.inputs.faults import rejected
from scaledflow.assets.tables.inputs.own_terms import policy_terms
from scaledflow.assets.tables.inputs.stays import stays
from scaledflow.assets.tables.loaders.contracts import SLOTS_A_YEAR, segment_factors
from scaledflow.assets.tables.loaders.layout import shares_technical_factor
from scaledflow.assets.tables.loaders.segments import segment_context
from scaledflow.estimators.contracts.contract import NO_FACTOR_BELOW


def _factors(settings: Settings) -> object:
    return settings.model.factor, [
        (terms.where, terms.factor) for terms in settings.segments if terms.factor is not None
    ]


@step("experience", deps=[stays, rejected, segments, technical_reserves, policy_terms], reads=_factors, kind="duckdb")
def spells(run: Run) -> None:
    """One row for each stay under observation by the valuation date, with its size and factor."""
    if not has_own_terms(run.settings):
        run.warehouse.put("segment_factors", segment_factors(run), temporary=True)
    query = sql.render("spells", **segment_context(run), slots_a_year=SLOTS_A_YEAR, no_factor_below=NO_FACTOR_BELOW)
    lookups = ["segments", "faults", "segment_factors", *["technical_reserves"] * shares_technical_factor(run.settings)]
    run.build_rows(RowQuery("spells", "stays", query, None, run.model, lookups))


@step("experience", deps=[spells], kind="duckdb")
def profile(run: Run) -> None:
    """One row for each segment: its policies, spells and jumps, and the traits that an estimator may refuse."""
    run.warehouse.build("profile")
