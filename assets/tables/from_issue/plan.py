"""Whether the estimates that the settings ask for can be made from these data. `scaledflow check` ends here."""

from typing import Any

import numpy as np

from scaledflow.assets.config import limits
from scaledflow.assets.config.valuation_file import blamed_on
from scaledflow.assets.config.wording import has_own_terms
from scaledflow.assets.engine.run import Run
from scaledflow.assets.engine.step import step
from scaledflow.assets.storage.frames import cross
from scaledflow.assets.tables.from_issue import as_of_checks
from scaledflow.assets.tables.inputs.contracts import contracts
from scaledflow.assets.tables.inputs.spells import profile, spells
from scaledflow.assets.tables.loaders.contracts import segment_contracts
from scaledflow.assets.tables.loaders.layout import sql_context
from scaledflow.assets.tables.loaders.methods import estimators, fit_settings, options, values_in_force
from scaledflow.assets.tables.loaders.segments import segment_names
from scaledflow.estimators.errors import InputError
from scaledflow.estimators.methods.estimator import Trait
from scaledflow.estimators.methods.registry import ESTIMATORS


@step(
    "estimates",
    deps=[spells, profile, contracts],
    reads=lambda s: (
        fit_settings(s),
        s.valuation.step,
        s.valuation.in_force,
        s.valuation.tail,
        s.variants,
        s.valuation.backtest,
        s.valuation.study,
        s.valuation.bootstrap,
        bool(s.basis),
    ),
    checks={
        "observed_from_initial_state": "Every policy observed from issue starts in the initial state.",
        "forces_given": "The estimator forward has a force of interest for every state in which money is paid.",
        "has_weight": "Every segment has a policy with a size above 0.",
        **as_of_checks.CHECKS,
    },
)
def plan(run: Run) -> None:
    """One row for each segment and estimator to fit, once the data are seen to meet its conditions."""
    found = run.warehouse.records("select segments.name, profile.* from profile join segments using (segment)")
    with blamed_on(run.valuation.name):
        _check_formulas(run)
        _check_conditions(run, found)
        _check_variants(run)
        _check_extent(run, found)
    as_of_checks.warn_of_misfits(run)
    for row in found:
        if not row["weight"]:
            message = "Every size is 0, so the figures for one unit of size rest on nothing; check the column size."
            run.warn("has_weight", message, row["name"])
        if row["not_initial"]:
            message = (
                f"Policy {row['not_initial']} starts at issue in another state than '{run.model.states[0]}' and counts "
                "as a late entrant; add a first row in the initial state if it jumped at issue."
            )
            run.warn("observed_from_initial_state", message, row["name"])
    if any(estimator.discounts for estimator in estimators(run)):
        paid = {j for contract in run.load(segment_contracts).values() for p in contract.payments for j in p.states}
        for j in (paid | set(np.flatnonzero(run.model.transient))) - options(run).forces.keys():
            run.warn(
                "forces_given", f"'{run.model.states[j]}' earns no interest in forward; add it to [forward.force]."
            )
    run.warehouse.put(
        "plan", cross({"segment": segment_names(run), "estimator": np.array(run.settings.valuation.estimators, object)})
    )


def _check_formulas(run: Run) -> None:
    settings, section = run.settings, run.settings.valuation
    if section.backtest and settings.as_of and section.backtest >= settings.as_of:
        raise InputError(f"backtest must be before the valuation date, {settings.as_of}.")
    if section.study and settings.as_of and section.study[0] >= settings.as_of:
        raise InputError(f"study starts on or after as_of, {settings.as_of}, so it holds no experience. Start earlier.")
    if not section.estimators and (section.bootstrap or section.tail != "none"):
        raise InputError("bootstrap and tail belong to the estimators, and none is listed. Remove them.")
    if not has_own_terms(settings):
        return
    asked = {f"the estimator {estimator.name}": estimator.name != "saj" for estimator in estimators(run)}
    asked |= {
        "[[variants]]": bool(settings.variants),
        "bootstrap": section.bootstrap > 0,
        "epsilon": section.epsilon > 0,
    }
    asked |= {'tail = "technical"': section.tail != "none", "in_force at landmarks": values_in_force(settings)}
    if unable := [what for what, is_asked in asked.items() if is_asked]:
        raise InputError(
            f"{' and '.join(unable)} cannot take a term or a formula for each policy. saj can, from issue, and with a "
            "[[basis]] entry for each jump every policy in force is projected to the end of its contract."
        )


def _check_conditions(run: Run, found: list[dict[str, Any]]) -> None:
    traits: dict[Trait, str] = {}
    forces = options(run).forces
    one_force = len({force for j, _ in run.model.transitions for _, force in forces.get(j, [(0, 0)])}) == 1
    if run.settings.model.factor == "recorded":
        traits["recorded_factor"] = "the factor is recorded"
    if run.is_sharded:
        traits["shards"] = "the run is on a cluster"
    for row in reversed(found):
        if row["has_sizes"]:
            traits["sizes"] = "the policies differ in size"
        if row["late_entrant"]:
            traits["late_entry"] = f"policy {row['late_entrant']} has a late entry or a gap"
        if row["reinstated"]:
            traits["reinstatement"] = f"policy {row['reinstated']} has a reinstatement"
        if row["unknown_path"] and not one_force:
            traits["unknown_path"] = f"policy {row['unknown_path']} has a late entry or a gap"
    refusals = [
        f"{estimator.name} cannot be used, since {fact}: {estimator.refuses[trait].rstrip('.')}."
        for estimator in estimators(run)
        for trait, fact in traits.items()
        if trait in estimator.refuses
    ]
    if not forces and any(estimator.discounts for estimator in estimators(run)):
        refusals.append("forward needs a force of interest for each state. Add them under [forward.force].")
    if refusals:
        raise InputError("\n".join(refusals))


def _check_variants(run: Run) -> None:
    variants = run.settings.variants
    if not variants:
        return
    if not any(estimator.atoms for estimator in estimators(run)):
        able = " or ".join(name for name, estimator in ESTIMATORS.items() if estimator.atoms)
        raise InputError(f"variants are valued from one fit that knows no contract. Add {able} to estimators.")
    if run.is_sharded:
        raise InputError("variants need every policy in one process. Remove workers and scheduler under [compute].")
    query = "select segment, list(distinct stop_years) from spells where exercises(state, target) group by segment"
    exercised, names = run.warehouse.execute(query).fetchall(), segment_names(run)
    for variant in variants:
        with blamed_on(f"variant '{variant.name}'"):
            if sum(other.name == variant.name for other in variants) > 1:
                raise InputError("two variants have this name. Rename one.")
            by_segment = segment_contracts(run, variant)
            for segment, times in exercised:
                contract = by_segment[names[segment]]
                if contract.factor == "technical" and contract.factor_at(np.array(times)).min() < 0:
                    raise InputError("its technical factor is negative at some exercise. Check its payments and basis.")


def _check_extent(run: Run, found: list[dict[str, Any]]) -> None:
    section = run.settings.valuation
    if section.in_force and not sql_context(run)["has_cutoff"]:
        raise InputError("in_force needs as_of, and histories with dates or a column with the date of issue.")
    points = 1 + (section.horizon or max((row["last_years"] for row in found), default=0)) / section.step
    if points > limits.GRID_POINTS:
        raise InputError(
            f"step gives {points:,.0f} grid points, more than the limit of {limits.GRID_POINTS:,}. Raise it."
        )
    width = max(len(run.model.states), len(run.model.transitions), len(run.settings.payments) + 1)
    rows = points * width * len(found) * len(section.estimators)
    if rows > limits.RESULT_ROWS:
        raise InputError(
            f"a result would have {rows:,.0f} rows, more than the limit of {limits.RESULT_ROWS:,}. "
            "Raise step, or use fewer segments."
        )
