"""Find the header row, and the columns in it."""

import re
import unicodedata
from collections.abc import Sequence

from scaledflow.assets.reading.values.form import Column
from scaledflow.assets.storage.quoting import listed
from scaledflow.estimators.errors import InputError

MAX_TITLE_ROWS = 100
_UNITS = "([kmt]?(eur|euros?|usd|gbp|chf|dkk|sek|nok|pln|czk|cad|aud|jpy|cny|inr|zar|kr)|pct|per ?cent)"
_LIKE = {
    "size": (
        "(policy |contract )?(size|units|amount|weight)s?|sum (insured|assured|at risk)|(insured|assured) (sum|amount)"
        "|face( amount| value)?|(cover|coverage|(death )?benefit|capital)( amount)?"
        "|(basic |total |initial )(sum (insured|assured)|face( amount)?)|(face|benefit|cover) amt|b?sa"
        "|(annual|yearly|monthly) (benefit|pension|annuity)( amount)?|(pension|annuity) amount"
        "|versicherungssumme|forsikringssum|verzekerd bedrag|capital assur[eé]"
    ),
    "count": (
        "((pol|policy|contract|life) ?)?(count|cnt)|(n|no|nr|num|number)( of)? ?(pols|policies|contracts|lives)( if)?"
        "|(init )?(pols|policies)( if| in force)?|lives|contracts|n|freq(uency)? weight|freq|multiplicity"
        "|anzahl|antal|aantal"
    ),
    "factor": "((paid ?up|free policy|scale|scaling|reduction|benefit|pu) ?)?fa[ck]t(o|eu)r|rho",
    "stop": "(valid|effective|eff|row|record) (to|until|thru|through|end)( date| dt)?|gültig bis",
    "status": (
        "((policy|contract|current|final|last|new|next|to|end|exit) ?)?status|(new|next|to|end|final) ?state|event"
        "|(exit|end|termination|lapse) ?(reason|cause|type)|(reason|cause)( (of|for) (exit|termination))?"
        "|cens(or|ored)?|died|dead|d|delta|happened|occurred|outcome|(event|death|status) (flag|ind|indicator|code)"
    ),
}
_TIMES = "time to|time|date|years|months|days|t"
_FLAGS = "status|stat|event|flag|indicator|ind|delta|s|d"

Rows = dict[int, list[str]]  # cells by the row's number


class MissingColumnError(InputError):
    """`cause` is the message without its remedy, which suits histories only."""

    def __init__(self, cause: str, remedy: str = "") -> None:
        super().__init__(f"{cause} {remedy}".strip())
        self.cause = cause


def key(header: str) -> str:
    """What is left of a header when case and spacing are ignored."""
    return re.sub(r"[\s_\ufeff\u200b]+", " ", unicodedata.normalize("NFKC", header)).strip().casefold()


def without_unit(header: str) -> str:
    """The key of a header such as Size (EUR), size_in_usd or Factor %."""
    return re.sub(rf" ?([(\[].*[)\]]|(in )?([%$€£¥]|\b{_UNITS}))$", "", key(header))


def likeness(header: str) -> str | None:
    """Whether a header suggests a size, a count of policies, a factor, the stop of a row or a status."""
    words = without_unit(re.sub(r"[.-]|(?<=[a-z])(?=[A-Z])", " ", header))
    return next((kind for kind, pattern in _LIKE.items() if re.fullmatch(pattern, words)), None)


def flag_of(header: str, others: Sequence[str]) -> str | None:
    """The one header that may say whether the time under this one was a jump: rel.s for rel, prstat for prtime."""
    found = [other for other in others if _stems(header, _TIMES) & _stems(other, _FLAGS) and key(other) != key(header)]
    return found[0] if len(found) == 1 else None


def _stems(header: str, affixes: str) -> set[str]:
    words = key(header.replace(".", " "))
    return {words, re.sub(f" ?({affixes})$", "", words), re.sub(f"^({affixes}) ?", "", words)} - {""}


def matches(cells: Sequence[str], columns: Sequence[Column]) -> int:
    return len({key(cell) for cell in cells} & {key(column.header) for column in columns})


def has_required(cells: Sequence[str], columns: Sequence[Column]) -> bool:
    return {key(column.header) for column in columns if column.required} <= {key(cell) for cell in cells}


def find_header(rows: Rows, columns: Sequence[Column], wanted: int | None) -> int | None:
    """The row that names most of the columns or, failing that, has most words. Rows above it are titles."""
    if wanted is not None:
        return wanted if wanted in rows else None

    def score(number: int) -> tuple[int, int]:
        named = matches(rows[number], columns)
        words = {cell for cell in map(str.strip, rows[number]) if re.match(r"\W*[^\W\d]", cell)}
        # One name alone may as well be a title or a value.
        return (named, 0) if named > 1 else (0, len(words))

    return max((number for number, cells in rows.items() if any(map(str.strip, cells))), key=score, default=None)


def locate(headers: Sequence[str], columns: Sequence[Column], label: str) -> dict[Column, int]:
    """The position of each column that is there."""
    keys = [key(header) for header in headers]
    found = {}
    for column in columns:
        positions = [position for position, name in enumerate(keys) if name == key(column.header)]
        if len(positions) > 1:
            twins = " and ".join(f"column {position + 1} ('{headers[position]}')" for position in positions[:3])
            raise InputError(f"{label} has the header '{column.header}' more than once: {twins}. Rename or remove one.")
        if positions:
            found[column] = positions[0]
    if missing := [column for column in columns if column.required and column not in found]:
        raise MissingColumnError(
            f"{label} has no column {listed(dict.fromkeys(column.header for column in missing))}. "
            f"Its headers are {listed(filter(str.strip, headers)) or 'blank'}.",
            f'Name yours under [data], as in columns = {{ {missing[0].header.replace(" ", "_")} = "your header" }}, '
            "or set header_row or delimiter if these are not its headers.",
        )
    return {column: position for column, position in found.items() if column.read}


def title_notes(header_row: int) -> list[str]:
    return [f"The header is in row {header_row}; the rows above it were skipped."] if header_row > 1 else []
