"""Each policy's own terms, and the faults that its formulas have."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from scaledflow import sql
from scaledflow.assets.config import limits
from scaledflow.assets.config.binding.own_terms import age_at_issue
from scaledflow.assets.config.settings import Settings
from scaledflow.assets.config.wording import contract_settings, has_own_terms, is_book
from scaledflow.assets.engine.cluster import RowQuery
from scaledflow.assets.engine.each import each_shard
from scaledflow.assets.engine.run import Run
from scaledflow.assets.engine.step import Details, step
from scaledflow.assets.tables.inputs import term_doubts
from scaledflow.assets.tables.inputs.conventions import conventions
from scaledflow.assets.tables.inputs.histories import histories
from scaledflow.assets.tables.inputs.stays import stays
from scaledflow.assets.tables.inputs.user_tables import user_tables
from scaledflow.assets.tables.loaders.by_policy import book
from scaledflow.assets.tables.loaders.contracts import Rules, rules_for, worded
from scaledflow.assets.tables.loaders.layout import as_of_parameter, study_parameters
from scaledflow.assets.tables.loaders.segments import label_context
from scaledflow.estimators.arrays import Ints, occurring
from scaledflow.estimators.basis.entries import Entry
from scaledflow.estimators.basis.needs import Needs, Stays, screen_policies
from scaledflow.estimators.errors import InputError
from scaledflow.estimators.formulas.columns import AGE, ISSUE_YEAR, NOW
from scaledflow.estimators.formulas.program import value_of
from scaledflow.estimators.formulas.tree import walk
from scaledflow.estimators.terms.screening import Screen

_OLDEST = 130
_TERMS = """
    create or replace table policy_terms as
    select own, policy, contract, found.age, term, equivalence, fault
    from found join policy_columns using (own) order by own
"""


@step(
    "model",
    deps=[histories, conventions],
    reads=lambda s: (s.as_of, s.data.time_unit, s.valuation.bands),
    when=is_book,
    kind="duckdb",
)
def policy_columns(run: Run) -> None:
    """One row for each policy, with the columns that its formulas read."""
    context = label_context(run)
    if "birth" in context["types"] and context["types"]["birth"] != context["types"].get(
        "issue", "date" * context["dated"]
    ):
        raise InputError(f"{run.valuation.name}: an age from birth needs the date of issue. Set columns.issue.")
    if run.settings.valuation.study and not context["has_issue_date"]:
        raise InputError(f"{run.valuation.name}: study needs dates. Give the date of issue as columns.issue.")
    query = sql.render("policy_columns", **context)
    run.build_rows(
        RowQuery("policy_columns", "histories", query, as_of_parameter(run), run.model, ["labels", "spellings"])
    )


def _what_is_tried(settings: Settings) -> object:
    section = settings.valuation
    return contract_settings(settings), settings.basis, _needs(settings), section.study


def _needs(settings: Settings) -> Needs:
    section = settings.valuation
    return Needs(
        bool(section.estimators or section.backtest), bool(settings.basis and section.in_force), has_own_terms(settings)
    )


@step(
    "model",
    deps=[policy_columns, stays, user_tables],
    reads=_what_is_tried,
    when=is_book,
    checks=term_doubts.CHECKS,
    also=["exercise_factors"],
)
def policy_terms(run: Run) -> Details:
    """One row for each policy: its contract, age and term, the amount solved by equivalence, and any fault."""
    found = run.warehouse.execute(f"select distinct {_segment_labels(run)} from policy_columns").fetchall()
    listed = sorted({rules_for(run.settings, labels) for (labels,) in found})
    contracts, entries = book.contracts_for(run, listed), book.entries_over(run, "policy_columns")
    trees = [*(tree for c in contracts for tree in c.trees), *(tree for entry in entries for tree in entry.trees)]
    parts = {part for tree in trees for part in walk(tree)}
    _check_clocks(run, parts)
    work = partial(_put_terms, listed, entries)
    term_doubts.warn(run, parts, each_shard(run, work, book.LOOKUPS, making=["policy_terms", "exercise_factors"]))
    return {"rules": listed}


def _put_terms(listed: Sequence[Rules], entries: Sequence[Entry], run: Run) -> term_doubts.TermSigns:
    number = _contract_numbers(run, listed)
    contracts, policies, names = book.contracts_for(run, listed), book.data_columns(run), run.load(book.names)
    age = policies.read(AGE).copy()
    for n, rules in enumerate(listed):
        with worded(run, rules) as wording:
            if formula := age_at_issue(wording, names):
                age[number == n] = value_of(formula, policies[number == n])
    terms = book.OwnTerms(contracts, number, policies.with_column(AGE, age))

    query = sql.render("sound_stays", **label_context(run))
    every = Stays(*run.warehouse.arrays(query, study_parameters(run.settings)).values())
    faults, (term, solved) = _differing(run), np.full((2, len(policies)), np.nan)
    factors = [{"own": every.policy[:0], "exercise_years": term[:0], "factor": term[:0]}]
    for contract, rows in terms.by_contract(every.policy):
        screen, seen = Screen(contract, terms.policies, faults, run.map), Stays._make(c[rows] for c in every)
        own = occurring(seen.policy)
        screen.in_range(AGE, own[np.isfinite(age[own])], -1e-9, _OLDEST, "absurd age: the age at issue is {}")
        screen.terms(own, limits.YEARS)
        term[own] = value_of(contract.term, terms.policies[own])
        solved[own], (policy, years, factor) = screen_policies(screen, entries, seen, _needs(run.settings))
        factors.append({"own": policy, "exercise_years": years, "factor": factor})
    observed = occurring(every.policy)
    signs = term_doubts.signs(run, terms, entries, observed[np.equal(faults[observed], np.array(None))])
    found = {"own": np.arange(len(policies), dtype=np.int32), "contract": number, "age": age}
    term[np.isinf(term)] = np.nan
    run.warehouse.put("found", found | {"term": term, "equivalence": solved, "fault": faults}, temporary=True)
    run.warehouse.execute(f"{_TERMS}; drop table found")
    run.warehouse.put("exercise_factors", *factors)
    run.keep(book.contracts, contracts)
    run.keep(book.own_terms, terms)
    return signs


def _segment_labels(run: Run) -> str:
    return f"[{', '.join(label_context(run)['segment_columns'] if run.settings.segments else [])}]::varchar[]"


def _contract_numbers(run: Run, listed: Sequence[Rules]) -> Ints:
    """Each policy's place among the distinct sets of [[segments]] entries that apply to some policy."""
    query = f"select {_segment_labels(run)}, list(own) from policy_columns group by all"
    groups = list(zip(*run.warehouse.arrays(query).values(), strict=True))
    number = np.zeros(sum(len(own) for _, own in groups), np.int32)
    for labels, own in groups:
        number[own] = listed.index(rules_for(run.settings, labels))
    return number


def _differing(run: Run) -> Any:
    read = {f"column_{n}": name for n, (name, _) in enumerate(run.details(histories)["columns"])}
    faults = np.full(run.warehouse.value("select count(*) from policy_columns"), None, object)
    query = "select differing, list(own) from policy_columns where differing is not null group by all"
    for column, own in run.warehouse.execute(query).fetchall():
        faults[own] = f"two values in a column: its rows differ in '{read.get(column, column)}'"
    return faults


def _check_clocks(run: Run, parts: set[Any]) -> None:
    context = label_context(run)
    if ISSUE_YEAR in parts and not context["has_issue_date"]:
        raise InputError(f"{run.valuation.name}: the clock year needs the date of issue. Set columns.issue.")
    if NOW in parts and not context["has_cutoff"]:
        raise InputError(f"{run.valuation.name}: the clock elapsed needs as_of, and the date of issue.")
