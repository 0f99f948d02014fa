"""Days written as text. One order of day, month and year holds for the whole input."""

import datetime as dt
import re
import unicodedata
from collections.abc import Mapping, Sequence
from contextlib import suppress

from scaledflow.assets.reading.values.form import AmbiguityError
from scaledflow.estimators.errors import InputError

ORDERS = ("day first", "month first", "year first")
OPEN_END = dt.date(9999, 12, 31)
DOUBTFUL_YEARS = range(40, 69)  # two digits that could be an old issue or a distant maturity

# English, German, Dutch, the Nordic languages, French, Italian, Spanish and Portuguese, without accents.
MONTH_NAMES = (
    "january januar januari janner janvier gennaio enero janeiro",
    "february februar februari fevrier febbraio febrero fevereiro",
    "march marz mrz maart mrt marts mars marzo marco",
    "april avril aprile abril",
    "may mai mei maj maggio mayo maio",
    "june juni juin giugno junio junho",
    "july juli juillet luglio julio julho",
    "august augustus augusti aout agosto",
    "september septembre settembre septiembre setembro",
    "october oktober octobre ottobre octubre outubro",
    "november novembre noviembre novembro",
    "december dezember desember decembre dicembre diciembre dezembro",
)
# The last three are how a spreadsheet shows 0 as a date.
NO_DAY = re.compile(r"9999\D?99\D?99|99\D99\D9999|0000\D?00\D?00|00\D00\D0000|00?\D0?1\D1900|0?1\D00?\D1900|1900-01-00")
WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*,? ")

Readings = dict[str, dt.date]  # the day that a text means in each order that fits it


def readings(text: str) -> Readings:
    plain = "".join(c for c in unicodedata.normalize("NFKD", text.lower()) if not unicodedata.combining(c))
    plain = re.sub(r"(?<=\d)(st|nd|rd|th)\b| de\b", "", WEEKDAY.sub("", plain))
    if NO_DAY.fullmatch(plain):
        return dict.fromkeys(ORDERS, OPEN_END)
    fields = re.fullmatch(r"(\d{4})(\d\d)(\d\d)", plain, re.ASCII) or re.fullmatch(
        r"(\d+|[a-z]+)(?:[-/., ]{1,2}|(?=[a-z])(?<=\d))(\d+|[a-z]+)(?:[-/., ]{1,2}|(?<=[a-z])(?=\d))(\d+)\.?",
        plain,
        re.ASCII,
    )
    if not fields:
        return {}
    a, b, c = fields.groups()
    if a.isalpha():
        candidates = dict.fromkeys(ORDERS, (c, a, b))
    elif len(a) == 4:
        candidates = dict.fromkeys(ORDERS, (a, b, c))
    elif b.isalpha():
        candidates = dict.fromkeys(ORDERS, (c, b, a)) | ({"year first": (a, b, c)} if len(c) == 2 else {})
    else:
        candidates = {"day first": (c, b, a), "month first": (c, a, b), "year first": (a, b, c)}
    return {order: day for order, parts in candidates.items() if (day := _date(*parts))}


def decide_order(days: Mapping[str, Readings], places: Mapping[str, str], notes: list[str]) -> str:
    """The order that fits every text that any order fits. `places` cites each text, for messages."""
    # Nobody writes the year first in 31.12.24 or 31-Dec-24.
    orders = ORDERS if any(re.fullmatch(r"\d\d[-/]\d\d[-/]\d\d", text) for text in days) else ORDERS[:2]
    days = {text: fits for text, fits in days.items() if fits.keys() & orders}
    misfits = {order: [text for text, fits in days.items() if order not in fits] for order in orders}
    fitting = [order for order in orders if not misfits[order]]
    if not fitting:
        raise AmbiguityError(
            f"The dates are ambiguous: {places[misfits['month first'][0]]} cannot have the month first, and "
            f"{places[misfits['day first'][0]]} cannot have the day first. {_remedy(orders)} "
            "The cells that disagree are then listed.",
            "date_format",
            orders,
        )
    for text, fits in days.items():
        if len({fits[order] for order in fitting}) > 1:
            meanings = " or ".join(f"{fits[order]} ({order})" for order in fitting)
            raise AmbiguityError(
                f"The dates are ambiguous: {places[text]} is {meanings}. {_remedy(fitting)}", "date_format", fitting
            )
    if len(fitting) < len(orders):
        notes.append(f"Dates have the {fitting[0]}.")
    return fitting[0]


def check_centuries(days: Mapping[str, dt.date], places: Mapping[str, str], notes: list[str]) -> None:
    short = {text: day for text, day in days.items() if day != OPEN_END and not re.search(r"\d{4}", text)}
    for text, day in short.items():
        if day.year % 100 in DOUBTFUL_YEARS or day == dt.date(1999, 12, 31):
            raise InputError(
                f"The century of {places[text]} is ambiguous. Export years in four digits, or set a pattern beside "
                'path, such as date_format = "%d/%m/%y", to read them as 1969 to 2068.'
            )
    if short:
        notes.append("Years in two digits were read as 1969 to 2039.")


def _remedy(orders: Sequence[str]) -> str:
    return "Set " + " or ".join(f'date_format = "{order}"' for order in orders) + " beside path."


def _date(year: str, month: str, day: str) -> dt.date | None:
    if len(year) in (2, 4) and len(day) <= 2 and (len(month) <= 2 or month.isalpha()):
        with suppress(ValueError):
            century = 0 if len(year) == 4 else 2000 if int(year) < DOUBTFUL_YEARS.stop else 1900
            return dt.date(century + int(year), _month(month), int(day))
    return None


def _month(text: str) -> int:
    if text.isdigit():
        return int(text)
    months = [month for month, names in enumerate(MONTH_NAMES, 1) if f" {text}" in f" {names}"]
    return months[0] if len(months) == 1 and len(text) >= 3 else 0
