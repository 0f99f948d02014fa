"""Numbers and labels as a reader wants them."""

import math
from collections.abc import Iterable, Mapping

MISSING = "\N{EN DASH}"


def decimals(values: Iterable[float | None]) -> int:
    """The places that suit the largest of some amounts: 0.8145, 219.10, 1,234,568."""
    largest = max((abs(value) for value in values if value and math.isfinite(value)), default=0.0)
    if not largest or largest >= 10_000:
        return 0
    return 2 if largest >= 10 else min(max(4, 3 - math.floor(math.log10(largest))), 10)


def amount(value: float | None, places: int | None = None, *, signed: bool = False) -> str:
    if value is None:
        return MISSING
    if not math.isfinite(value):
        return "not finite"
    form = ".3e" if abs(value) >= 1e15 else f",.{decimals([value]) if places is None else places}f"
    return format(value, f"{'+' * (signed and value != 0)}z{form}")


def roughly(value: float) -> str:
    """To three digits."""
    return amount(float(f"{value:.3g}"), max(0, 2 - math.floor(math.log10(abs(value)))) if value else 0)


def span(low: float | None, high: float | None, places: int | None = None) -> str:
    if low is None or high is None:
        return MISSING
    places = decimals([low, high]) if places is None else places
    return f"{amount(low, places)} to {amount(high, places)}"


def years(value: float) -> str:
    return f"{value:.4f}".rstrip("0").rstrip(".") if value < 1 else f"{round(value, 2):g}"


def percent(rate: float) -> str:
    return f"{100 * rate:z.6g}%"


def rate(value: float) -> str:
    """As a percentage, to three digits."""
    return f"{100 * value:,.{max(0, 2 - math.floor(math.log10(100 * value))) if 0 < value < math.inf else 0}f}%"


def written(value: float | str) -> str:
    """A number, or a formula as the valuation file has it."""
    return value if isinstance(value, str) else f"{value:.12g}"


def shifted(shift: float) -> str:
    points = f"{100 * abs(shift):g}"
    return f"interest {points} point{'s' * (points != '1')} {'lower' if shift < 0 else 'higher'}"


def arrow(row: Mapping[str, str], cell: str = "all") -> str:
    """The jump of an entry of the basis, and one of its cells."""
    return f"{row['from']} → {row['to']}" + f", {cell}" * (cell != "all")


def counted(count: int, noun: str) -> str:
    plural = f"{noun[:-1]}ies" if noun.endswith("y") else f"{noun}s"
    return f"{count:,} {noun if count == 1 else plural}"


def clipped(text: str, length: int = 120) -> str:
    """A label may be any length, and a report may not. Its end stays, since that is where labels often differ."""
    end = length // 3
    return text if len(text) <= length else f"{text[: length - end - 1]}…{text[-end:]}"
