"""The basis: the experience in each cell, and the ratio that a projection uses."""

from scaledflow import sql
from scaledflow.assets.engine.run import Run
from scaledflow.assets.engine.step import step
from scaledflow.assets.tables.inputs.own_terms import policy_columns, policy_terms
from scaledflow.assets.tables.inputs.spells import spells
from scaledflow.assets.tables.inputs.user_tables import approved_basis
from scaledflow.assets.tables.loaders.by_policy import book
from scaledflow.assets.tables.loaders.by_policy.experience import build_basis, build_exposures, has_basis, read_basis
from scaledflow.estimators.errors import InputError

_NAMED = 4
_SAME_CELL = """
    list_sort(split(basis."from", '+')) = list_sort(split(approved."from", '+'))
    and (basis."to", basis.cell) = (approved."to", approved.cell)
"""
_LACKING = f"""
    select "from", "to", cell, basis.rowid from basis anti join approved_basis as approved on {_SAME_CELL} order by 4
"""
_OTHER_USE = f"""
    select distinct basis."from", basis."to", approved.used_as, basis.used_as
    from basis join approved_basis as approved on {_SAME_CELL}
    where approved.used_as <> '' and replace(approved.used_as, ' ', '') <> replace(basis.used_as, ' ', '')
"""
_GROWING = "select state, count(*) from spells where target = state and factor_after <> factor group by 1 order by 1"
_APPROVE = f"""
    update basis set used = approved.used, carried = if($recorded, coalesce(approved.carried, basis.carried), null)
    from approved_basis as approved
    where {_SAME_CELL}
"""


@step("basis", deps=[spells, policy_columns, policy_terms], when=has_basis, kind="duckdb")
def exposures(run: Run) -> None:
    """One row for each spell and cell of the basis: its years at risk, and its actual and expected jumps."""
    build_exposures(run, "exposures")


@step(
    "basis",
    deps=[exposures, approved_basis],
    when=has_basis,
    checks={
        "no_ratio_of_zero": "No jump is taken to be impossible only because none was seen.",
        "no_heap_of_jumps": "No band spreads out jumps that fall on one duration.",
        "growth_has_entry": "Where recorded factors change within a state, the basis has an entry for that.",
        "approved_for_this_use": "Each approved ratio multiplies the base that it was made for, by the same clocks.",
    },
    kind="duckdb",
    exported=True,
)
def basis(run: Run) -> None:
    """One row for each cell of the basis: its exposure, its actual and expected jumps, and the ratio used."""
    build_basis(run, "basis", "exposures")
    if run.settings.valuation.approved_basis:
        _approve(run)
    found = read_basis(run)
    for entry, section in zip(found.entries, run.settings.basis, strict=True):
        used = found.used[entry.first_cell :]
        if zero := [name for name, ratio in zip(entry.cell_names, used, strict=False) if not ratio]:
            cells = ", ".join(f"'{name}'" for name in zero[:_NAMED]) + f" and {len(zero) - _NAMED} more" * (
                len(zero) > _NAMED
            )
            prior = "" if section.has_base or len(zero) < entry.cell_count else " and a table or force to lean on"
            where = f" in the cell{'s' * (len(zero) > 1)} {cells}" * bool(entry.axes)
            message = (
                f"T{section.name[1:]} has a rate of 0{where}, and that jump never happens; "
                f"unless that is so, give it full_credibility{prior}, or wider bands."
            )
            run.warn("no_ratio_of_zero", message)
    growing = {entry.target for entry in found.entries if entry.target in entry.origins}
    for state, count in run.warehouse.execute(_GROWING).fetchall():
        if state not in growing:
            message = (
                f"The histories have {count:,} change{'s' * (count > 1)} of factor within '{run.model.states[state]}', "
                "and the basis expects none; to project them, add a [[basis]] entry from that state to itself."
            )
            run.warn("growth_has_entry", message)
    if not run.settings.valuation.approved_basis:
        for place, years, jumps, near in run.warehouse.execute(sql.render("heaps")).fetchall():
            message = (
                f"In {run.settings.basis[place].name}, {jumps:,} of the {near:,} jumps within half a year of the "
                f"duration {years:.4g} fall on just that day, and its cell spreads them out; "
                "give it a narrow band that ends there."
            )
            run.warn("no_heap_of_jumps", message)


def _approve(run: Run) -> None:
    """An entry that is not estimated needs no row."""
    source, entries = run.settings.valuation.approved_basis, run.load(book.entries)
    optional = {entry.first_cell for entry in entries if not entry.estimated}
    if source and (lacking := [cell for *cell, n in run.warehouse.execute(_LACKING).fetchall() if n not in optional]):
        listed = "".join(f"\n  from {origin} to {target}, cell {cell}" for origin, target, cell in lacking[:10])
        raise InputError(f"{source.path} lacks {len(lacking):,} of this basis's cells. Add a row for each:{listed}")
    for origin, target, then, now in run.warehouse.execute(_OTHER_USE).fetchall():
        message = (
            f"The approved basis from {origin} to {target} is {then}, and is now used as {now}; "
            "unless that is meant, restore the entry or approve a new basis."
        )
        run.warn("approved_for_this_use", message)
    run.warehouse.execute(_APPROVE, {"recorded": run.settings.model.factor == "recorded"})
