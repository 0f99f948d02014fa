"""Checks of the columns: how they were read, their units, and those that were passed over."""

from collections.abc import Iterator

from scaledflow.assets.config.binding.names import mentions
from scaledflow.assets.reading.values.headers import key, likeness
from scaledflow.assets.tables.review.evidence import Evidence

_LARGE_FACTOR = 5
_OWN_H = "own h"  # the Python API's, which may be an amount


def read_one_way(found: Evidence) -> Iterator[str]:
    """No convention of the extract was only assumed."""
    for step in ("histories", "conventions"):
        yield from found.run.details(step).get("doubts", [])


def no_column_passed_over(found: Evidence) -> Iterator[str]:
    """No unused column looks like a size, a count of policies, a factor, a stop or a status that would matter."""
    settings, context = found.settings, found.context
    types, used = context["types"], {key(header) for header in found.headers.values()}
    lacks = {
        "size": "size" not in types and not _has_own_amounts(found),
        "count": "policies" not in types,
        "factor": "factor" not in types and not context["technical"],
        "stop": found.data.layout == "events",
        "status": True,
    }
    remedies = {
        "size": "so every policy counts alike; if payments are in proportion to it, name it as columns.size",
        "count": "so each row is one policy; if it says how many a row stands for, name it as columns.policies "
        "(or as columns.size if it has fractions)",
        "factor": 'so it scales nothing; if it should, name it as columns.factor and set factor = "recorded"',
        "stop": 'so a last row holds for ever; if it ends one, set layout = "spells" and name it as columns.stop',
        "status": _unused_status(found),
    }
    for header in found.run.details("histories")["headers"]:
        kind = likeness(header)
        is_flag = kind == "status" and _is_flag(found, header)
        if kind and lacks[kind] and (key(header) not in used or is_flag) and header not in settings.data.accept:
            lacks[kind] = False
            yield (
                f"The column '{header}' looks like a {kind} and is not used, {remedies[kind]}, and else list it "
                "under accept."
            )


def _has_own_amounts(found: Evidence) -> bool:
    named = {name for name, _ in mentions([[payment.rate, payment.amount] for payment in found.settings.payments])}
    return bool(named & {name for name, kind in found.run.details("histories")["columns"] if kind == "number"})


def _is_flag(found: Evidence, header: str) -> bool:
    """It was read to see whether it holds only 1 and 0, and does not serve so."""
    is_spells_status = found.data.layout == "spells" and key(found.headers.get("status", "")) == key(header)
    return is_spells_status and not found.context["read"].is_long


def _unused_status(found: Evidence) -> str:
    name = {"events": "state", "spells": "to", "census": "status"}[found.data.layout]
    flags = ", or as columns.status if it holds 1 for a jump that happened" * (name == "to")
    return f"so it ends no stay; if it says what became of a policy, name it as columns.{name}{flags}"


def factors_are_shares(found: Evidence) -> Iterator[str]:
    """The factors do not look like per cent."""
    header, context = found.headers.get("factor"), found.context
    is_settled = header == _OWN_H or found.data.factor_unit or context["read"].per_cent
    if is_settled if header else (not context["scaled"] or found.settings.model.factor == "technical"):
        return
    [row] = found.ask("large_factors", large=_LARGE_FACTOR)
    if row["large"] > row["factors"] / 10:
        where = f" under '{header}'" if header else ""
        remedy = 'set factor_unit = "per cent" under [data], and else "decimal"' if header else "divide factor by 100"
        yield (
            f"The factors{where} go up to {row['largest']:g}, and multiply payments that many times; if they are per "
            f"cent, {remedy}."
        )
