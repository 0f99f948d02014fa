"""Which rows are one policy, and how many policies a row stands for."""

from dataclasses import replace

from scaledflow import sql
from scaledflow.assets.config import limits
from scaledflow.assets.engine.run import Run
from scaledflow.assets.reading import Source
from scaledflow.estimators.errors import InputError

_WHOLE = r"regexp_replace(policy, '^(\d+)[.,]0$', '\1')"
_HAS_ZERO = "(suffix(policy, '.0') or suffix(policy, ',0'))"


def numbered(run: Run, source: Source, several_files: bool) -> Source:
    """With a column `policy`, in which each policy has a number of its own."""
    if "policy" not in source.types:
        number = "(file + 1) || ':' || row" if several_files else "row"
        source = replace(source, query=f"select {number} as policy, * from ({source.query})")
    elif run.settings.data.numbering == "by file":
        source = _renumbered(source, "(file + 1) || ':' || policy")
    elif twin := _twin(run, source):
        source.notes.append(f"Policy numbers such as {twin} were read without their trailing .0.")
        source = _renumbered(source, _WHOLE)
    return _with_copies(run, source) if "policies" in source.types else source


def holds_counts(run: Run, source: Source) -> bool:
    """Whether a column that is merely headed policies can be one of counts. A stray number is a fault of its row."""
    are_given = "count(policies) = count(*)" if run.settings.data.layout == "census" else "true"
    query = f"select count(*) filter (policies % 1 = 0) > 0.9 * count(policies) and {are_given} from ({source.query})"
    return bool(run.warehouse.value(query))


def _renumbered(source: Source, number: str) -> Source:
    return replace(source, query=f"select * replace ({number} as policy) from ({source.query})")


def _twin(run: Run, source: Source) -> str | None:
    """1001.0 where there is 1001 too. Beside 1001.1 it is a part of a policy, and stays as it is."""

    def first(condition: str) -> str | None:
        numbers = f"select policy::varchar as policy from ({source.query})"
        found = run.warehouse.value(
            f"with numbers as not materialized ({numbers}) from numbers where {condition} limit 1"
        )
        return None if found is None else str(found)

    if run.warehouse.schema(f"({source.query})")["policy"] != "VARCHAR" or not first(_HAS_ZERO):
        return None
    if first(r"regexp_full_match(policy, '\d+[.,]\d*[1-9]\d*')"):
        return None
    return first(f"policy <> {_WHOLE} and {_WHOLE} in (from numbers) order by policy")


def _with_copies(run: Run, source: Source) -> Source:
    """Model points become the policies that they stand for, so that no later step needs to know of them."""
    query = f"""
        with points as (select policy::varchar as policy, max(policies) as policies from ({source.query}) group by all)
        select
            coalesce(sum(policies) filter (policies > 0), 0),
            min(policy) filter (stem in (select policy from points where policies > 1))
        from (select *, regexp_extract(policy, '^(.*)#\\d+$', 1) as stem from points)
    """
    [(total, taken)] = run.warehouse.execute(query).fetchall()
    if total > limits.POLICIES_OF_POINTS:
        raise InputError(
            f"The model points stand for {total:,.0f} policies, more than the limit of {limits.POLICIES_OF_POINTS:,}. "
            "Name that column as size, which gives the same totals but counts each row as one policy."
        )
    if taken:
        raise InputError(f"The policy number '{taken}' is needed for a copy of a model point. Take out the #.")
    source.notes.append(f"The rows are model points, which stand for {total:,.0f} policies.")
    copies = sql.render("copies", layout=run.settings.data.layout)
    return replace(source, query=f"with source as ({source.query}) from ({copies})")
