"""For `init`: guess which columns hold a policy's own terms."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import duckdb

from scaledflow.assets.guessing.columns import Casting, Guess, Profile
from scaledflow.assets.guessing.lines import toml
from scaledflow.assets.reading import Column, Source
from scaledflow.assets.reading.values.cells import BLANK_WORDS
from scaledflow.assets.storage.quoting import is_among

_PREMIUM = r"\bprem|pr[aä]mie|præmie|beitrag|\bprime\b|contribution"
# For each part: what it is, the words that suggest it, and those that rule it out.
_PARTS = {
    "birth": ("the date of birth", r"birth|\bborn\b|\bdob\b|geburt|fødsel|naissance", "^$"),
    "age": ("the age at issue", r"\bage\b|alter\b|alder\b|leeftijd", r"curr|attain|exit|death|retire|matur|\bend"),
    "sex": ("the sex", r"\bsexe?\b|gender|geschlecht|køn", "^$"),
    "term": ("the term", r"\bterm\b|laufzeit|løbetid|looptijd", _PREMIUM),
    "size": ("the sum insured", r"\bsum\b|summe|\bface\b|cover|benefit|[ck]apital|amount|pension|annuity", _PREMIUM),
    "premium": ("the premium", _PREMIUM, r"freq|mode|\bterm\b|years|type"),
}
_LIMITS = {"age": (0, 110), "term": (1e-9, 1200), "size": (1e-9, 1e100), "premium": (0, 1e100)}
_SINGLE = r"single|unique|once|einmal|engangs"


@dataclass
class Terms:
    """`found` has the columns that every policy has one sound value in; `used`, those that the file will name."""

    headers: str  # of all the spare columns, in plain words
    found: dict[str, Guess] = field(default_factory=dict)
    used: dict[str, Guess] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    medians: dict[str, float] = field(default_factory=dict)
    is_sized: bool = False
    is_single_premium: bool = False

    def use(self, part: str) -> bool:
        if part in self.found:
            self.used[part] = self.found[part]
        return part in self.found

    def use_age(self) -> bool:
        """A formula would read a column that is headed age, whatever the birth."""
        order = ("age", "birth") if self.suggests("age", "^age$") else ("birth", "age")
        return any(map(self.use, order))

    def suggests(self, part: str, words: str) -> bool:
        return part in self.found and bool(re.search(words, self.found[part].value.lower()))

    @property
    def term_unit(self) -> int:
        """How many of the column's units make a year."""
        return 12 if self.suggests("term", "month|monat") or self.medians.get("term", 0) > 100 else 1

    @property
    def years(self) -> str:
        """The term, as a formula and as SQL."""
        return "term" if self.term_unit == 1 else f"(term / {self.term_unit})"


def guess_terms(
    con: duckdb.DuckDBPyConnection, cast: Casting, layout: str, load: Callable[[Sequence[Column]], Source]
) -> Terms:
    """Loads the table `histories` again, with the terms that are numbers."""
    terms, spare = Terms(" ".join(profile.words for profile in cast.spare)), list(cast.spare)
    policy = '"row"' if layout == "census" else cast.profiles["policy"].name
    for part, (what, words, unless) in _PARTS.items():
        named = [each for each in spare if re.search(words, each.words) and not re.search(unless, each.words)]
        fitting = [each for each in named if _fits(part, each) and part not in cast.parts]
        if whole := next((each for each in fitting if _is_whole(con, each, policy)), None):
            others = "".join(f"; or {toml(each.header)}" for each in fitting if each != whole)
            terms.found[part] = Guess(whole.header, f"its name suggests {what}{others}")
            spare.remove(whole)
        elif fitting:
            terms.notes.append(f"# {part} = {toml(fitting[0].header)}  # left out: not every policy has one value")

    numbers = [Column(part, terms.found[part].value, "number") for part in _LIMITS if part in terms.found]
    load(numbers)
    for part, header, *_ in numbers:
        query = f"select min({part}), max({part}), median({part}) from histories"
        [(least, most, median)] = con.execute(query).fetchall()
        if least is not None and _LIMITS[part][0] <= least and most <= _LIMITS[part][1]:
            terms.medians[part] = median
        else:
            del terms.found[part]
            terms.notes.append(f"# {part} = {toml(header)}  # left out: it holds a value that cannot be one")
    if "size" in cast.parts:
        [(least, median)] = con.execute("select min(size), median(size) from histories").fetchall()
        terms.medians |= {"size": median} if (least or 0) > 0 else {}
    terms.is_sized = terms.use("size") or "size" in cast.parts

    modes = (each.name for each in spare if re.search("freq|mode|zahlweise", each.words))
    queries = (f"select bool_and(regexp_matches(lower({name}), '{_SINGLE}')) from cells" for name in modes)
    terms.is_single_premium = terms.suggests("premium", _SINGLE) or any(
        con.execute(q).fetchall()[0][0] for q in queries
    )
    return terms


def _fits(part: str, profile: Profile) -> bool:
    return profile.is_date if part == "birth" else 1 < profile.distinct <= 3 if part == "sex" else profile.numbers > 0.8


def _is_whole(con: duckdb.DuckDBPyConnection, profile: Profile, policy: str) -> bool:
    values = f"count(distinct {profile.name}) filter (not {is_among(f'lower({profile.name})', BLANK_WORDS)})"
    query = f"select bool_and(n = 1) from (select {values} as n from cells group by {policy})"
    return bool(con.execute(query).fetchall()[0][0])
