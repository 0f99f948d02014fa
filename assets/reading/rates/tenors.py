"""Maturities as a market writes them: 6M, 1Y6M, 7 Yr, ON."""

import re

from scaledflow.assets.reading.values.headers import key

PER_YEAR = {"years": 1, "quarters": 4, "months": 12, "weeks": 365.25 / 7, "days": 365.25}
_WORDS = {
    "years": "y yr yrs year years j jahr jahre jaar a an ans år",
    "quarters": "q quarter quarters",
    "months": "m mo mos mth mths month months monat monate mois mdr",
    "weeks": "w wk wks week weeks",
    "days": "d day days",
}
_UNIT_OF = {word: unit for unit, words in _WORDS.items() for word in words.split()}
_PIECE = r"(\d+(?:[.,]\d+)?)[ -]?([^\W\d]+)\.? ?"


def unit_of(word: str) -> str | None:
    return _UNIT_OF.get(key(word))


def years_of(tenor: str) -> float | None:
    text = re.sub(r"^(p|sr )(?=\d)", "", key(tenor))  # ISO 8601's P6M, and the ECB's SR_6M
    if text in ("on", "o/n", "overnight"):
        return 1 / PER_YEAR["days"]
    pieces = re.findall(_PIECE, text) if len(text) < 40 and re.fullmatch(f"(?:{_PIECE})+", text) else []
    if not pieces or not all(word in _UNIT_OF for _, word in pieces):
        return None
    return sum(float(count.replace(",", ".")) / PER_YEAR[_UNIT_OF[word]] for count, word in pieces)
