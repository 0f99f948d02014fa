"""Every fault of the histories and of the policies' terms, and what becomes of a policy at fault."""

from typing import Any

import numpy as np

from scaledflow import sql
from scaledflow.assets.config.wording import contract_settings, is_book
from scaledflow.assets.engine.in_order import count_policies
from scaledflow.assets.engine.run import Run
from scaledflow.assets.engine.step import Details, step
from scaledflow.assets.tables.inputs.histories import histories
from scaledflow.assets.tables.inputs.own_terms import policy_terms
from scaledflow.assets.tables.inputs.sources import extract, mortality_tables
from scaledflow.assets.tables.inputs.stays import stays
from scaledflow.assets.tables.loaders.contracts import rules_for, shared_contract
from scaledflow.assets.tables.loaders.layout import shares_technical_factor, sql_context
from scaledflow.assets.tables.loaders.segments import label_context
from scaledflow.estimators.basis.needs import negative_factor
from scaledflow.estimators.errors import InputError

_EXAMPLES = 3
_REMEDIES = {
    "unreadable value": "Correct the cell, or say how it is written with date_format or decimal under [data].",
    "no policy number": "Fill it in, or remove the row.",
    "missing value": "Fill it in, or remove the row if it is a total or a note.",
    "unknown state": 'Correct it, or map it under [data]: states = {{ "label" = "state" }}. The states: {states}.',
    "negative or non-finite value": "Sizes and factors are 0 or more.",
    "time before issue": "Correct the date, or check date_format and the columns named under [data].",
    "implausible time": "Check time_unit and date_format under [data].",
    "times out of order": "Correct the times.",
    "reused policy number": (
        'Give each policy its own number, or set numbering = "by file" under [data] if each file has its own. '
        "A size that changes is a recorded factor."
    ),
    "count not whole": "A model point stands for 0 or more whole policies. Give any other weight as size.",
    "duplicate row": "Remove the copies, and check that no file is listed twice.",
    "event after absorption": "Remove the later rows, or give that state transitions under [model].",
    "no stay before it": "Start each history with a row in a transient state.",
    "status without its time": "Fill in the time, or name its column with entered = {{ state = ... }} under [data].",
    "overlap": "Each stay must start at or after the stop of the one before.",
    "contradiction": "Correct the state, or record the jump between the two.",
    "no end": "Give the time at which observation stopped, or for dated histories set as_of.",
    "forbidden jump": "Correct the row, or add the jump to transitions under [model].",
    "missing factor": 'Fill it in, or set factor to "technical" or a number.',
    "exercise not observed": 'This factor needs the time of exercise. Add it, or use factor = "recorded".',
    "negative technical factor": "Check the payments and the technical basis, or record the factor.",
    "two values in a column": "A formula needs one value for each policy. Correct the rows.",
    "blank in a formula": "Fill it in.",
    "absurd term": "Correct the row or the formula. Times are in years, and rates are decimals.",
    "absurd age": "Correct the row. An age is in years at issue, from 0 to 130.",
    "no row in a table": "Correct the row, or extend the table.",
    "unknown time in state": "Record the jump into the state, or take in_state out of the formulas and the basis.",
    "negative force or factor": "Correct the row, or keep the formula at 0 or more with max(0, ...).",
    "impossible force or probability": "Correct the row or the formula. A probability is at most 1.",
    "formula without a value": "Correct the row, or keep the formula away from that value with min or max.",
    "no equivalence": "It must be paid in the initial state, or on death from it, before the contract ends.",
}


@step(
    "model",
    deps=[stays, mortality_tables],
    reads=lambda s: (contract_settings(s), s.valuation.bands),
    when=shares_technical_factor,
)
def negative_factors(run: Run) -> None:
    """One row for each exercise at which the technical factor of its segment's contract is negative."""
    exercises, by_rules = sql.render("exercises", **label_context(run)), dict[Any, list[Any]]()
    each = (
        "select distinct labels from ({})" if run.settings.valuation.segment_by else "select labels from ({}) limit 1"
    )
    for (labels,) in run.warehouse.execute(each.format(exercises)).fetchall():
        by_rules.setdefault(rules_for(run.settings, labels), []).append(labels)
    parts = [{"file": np.empty(0, np.int16), "row": np.empty(0, int), "policy": [], "fault": []}]
    for rules, listed in by_rules.items():
        contract = shared_contract(run, rules)
        if contract.factor != "technical":
            continue
        given = {"labels": listed} if len(by_rules) > 1 else None
        chosen = f"from ({exercises})" + " where labels in (select unnest($labels::varchar[][]))" * bool(given)
        times = run.warehouse.arrays(f"select exercise_years {chosen}", given)["exercise_years"]
        if (contract.factor_at(np.sort(times)) < 0).any():
            found = run.warehouse.arrays(f"select file, row, policy::varchar, exercise_years {chosen}", given)
            factor = contract.factor_at(found["exercise_years"])
            file, row, policy, times, factor = (column[factor < 0] for column in (*found.values(), factor))
            parts.append(
                {"file": file, "row": row, "policy": policy, "fault": list(map(negative_factor, factor, times))}
            )
    run.warehouse.put("negative_factors", *parts)


@step("experience", deps=[stays, policy_terms, negative_factors], kind="duckdb")
def faults(run: Run) -> None:
    """One row for each fault in a source row."""
    sources = {"has_terms": is_book(run.settings), "has_negative_factors": shares_technical_factor(run.settings)}
    run.warehouse.build("faults", layout=run.settings.data.layout, **sources)


@step(
    "experience",
    deps=[faults, histories, extract],
    reads=lambda s: (s.data.on_invalid, s.data.max_rejected),
    checks={"no_policy_set_aside": "Every policy in the extract is valued."},
    kind="duckdb",
    exported=True,
)
def rejected(run: Run) -> Details:
    """One row for each source row of a policy that is set aside."""
    warehouse, data = run.warehouse, run.settings.data
    warehouse.build("rejected", **sql_context(run))
    at_fault = "(select distinct file, row, policy from faults)"
    count = warehouse.value("select count(distinct policy) + count(*) filter (policy is null) from " + at_fault)
    if not count:
        return {"policies": 0}
    listing = _listing(run)
    if data.on_invalid == "fail":
        raise InputError(
            f'{listing}\nTo value the other policies meanwhile, set on_invalid = "quarantine" under [data].'
        )
    if data.layout != "census" and warehouse.value("select count(*) from faults where policy is null"):
        raise InputError(
            f"{listing}\nA row without a policy number could belong to any policy, so none can be set aside."
        )
    total = count_policies(warehouse, "histories")
    share = f"{count:,} of {total:,} policies ({count / total:.1%})"
    if count > data.max_rejected * total:
        raise InputError(
            f"{listing}\n{share} are at fault, more than max_rejected = {data.max_rejected:.0%} under [data]."
        )
    run.warn("no_policy_set_aside", f"{share} are set aside and count in no figure; mend the rows in rejected.csv.")
    return {"policies": count}


def _listing(run: Run) -> str:
    """Every kind of fault, with its count, its first rows and its remedy."""
    query = f"""
        select kind, count(*), min_by(struct_pack(name, row, policy, detail), (file, row), {_EXAMPLES})
        from (select file, row, kind, min(policy) as policy, min(detail) as detail from faults group by all)
        join extract using (file) group by kind order by min((file, row)), kind
    """
    lines = ["The histories have faults."]
    for kind, count, examples in run.warehouse.execute(query).fetchall():
        lines.append(f"\n{kind.capitalize()}, in {count:,} row{'s' * (count > 1)}:")
        for example in examples:
            policy = "" if example["policy"] is None else f", policy {example['policy']}"
            lines.append(f"  {example['name']}, row {example['row']}{policy}: {example['detail']}.")
        lines.append("  " + _REMEDIES[kind].format(states=", ".join(run.model.states)))
    return "\n".join(lines)
