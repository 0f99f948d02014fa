"""For `init`: guess the layout of a data file, and which of its columns plays which part."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import duckdb

from scaledflow.assets.reading import Column, Format, open_source
from scaledflow.assets.reading.source import read_headers
from scaledflow.assets.reading.values.cells import BLANK_WORDS
from scaledflow.assets.reading.values.headers import flag_of, key, likeness, without_unit
from scaledflow.assets.storage.quoting import is_among, listed
from scaledflow.estimators.errors import InputError

MAX_LABELS = 50
_NAMED = "its name suggests it"
DATE = (
    r"\d{1,4}[-/. ]\d\d?[-/. ]\d{2,4}([ T:].*)?|(19|20|99)\d\d[019]\d{3}"
    r"|\d\d?\W*\pL{3,9}\W*\d\d.*|\pL{3,9}\W+\d.*\d{4}.*"
)
DAY_NUMBER = r"[345]\d{4}(\.0+)?|2958465"  # a spreadsheet's, from 1982 on, and its last
NUMBER = r"[-+$€£]?[\d.,''\pZ]*\d([eE][-+]?\d+|\pZ?[%€])?"
NEVER = r"0(\.0+)?|-1|9999?|(.*\D)?(9999|2999|2099|2100|1899|1900)(\D.*)?|9999\d{4}"
YES, NO = ("1", "1.0", "true", "t", "yes", "y"), ("0", "0.0", "false", "f", "no", "n")
STATE = "force|a[ck]ti|alive|surr|lapse|dea[dt]|claim|matur|paid|free|cancel|censor|disab|retire"

# Words that suggest each part, searched in a header that is in lower case, with spaces between its words.
HINTS = {
    "policy": r"^(pol\w*|contract\w*|vertrag\w*|cert\w*|member|id)( (id|no|nr|num\w*|ref\w*|key))?$",
    "from": r"\b(from|old|prev\w*|origin|before|von|fra)\b",
    "to": r"\b(to|new|next|dest\w*|after|nach|til)\b",
    "state": r"stat(e|us|ut)|reason|cause|event|outcome|zustand|tilstand|etat|estado",
    "issue": r"issue|incep|commence|effective|beginn|tegning|effet|ingang",
    "start": r"start|begin|\bfrom\b|\bentry\b|\bt ?0\b",
    "stop": r"stop|exit|termin|\bend(e|ed)?\b|\bto\b|until|lapse|cancel|clos|abgang|storno|ophør|\bfin\b|\bt ?1\b",
    "duration": r"durat|dauer|durée|varighed|tenure|exposure|^(time|years|quarters|months|days)\b",
    "time": r"time|dat[eou]|when|durat|years|quarters|months|days|^t$",
    "valid from": r"start|begin|\b(from|von|ab|fra|eff|effective)\b",
    "expiry": r"\b(exp|expiry|expiration)\b",
    "valid to": r"stop|until|\b(to|end|thru|through|bis|til)\b",
    "flag": r"^(is )?(dead|died|death|lapsed?|surrendered|delta|d|cens\w*|alive|active|in ?force)( (flag|ind\w*))?$",
    "policies": r"\b(pol|contract)",
    "factor": r"fa[ck]t(o|eu)r|^rho$",
    "size": r"size|sum|face|amount|units|benefit|premium",
    "no event": r"birth|\bdob\b|geburt|fødsel|naissance|maturity|ablauf|udløb",
}


class Guess(NamedTuple):
    value: str
    why: str


@dataclass(frozen=True)
class Profile:
    """One column at a glance. `dates`, `numbers` and `states` are shares of its filled cells."""

    name: str  # in the table `cells`
    header: str
    filled: int
    distinct: int
    dates: float
    numbers: float
    states: float
    nevers: int  # cells that may stand for no time, such as 0 or a far date
    is_flag: bool
    is_whole: bool

    @property
    def is_date(self) -> bool:
        return self.dates > 0.8

    @property
    def is_time(self) -> bool:
        return self.dates + self.numbers > 0.8 or not self.filled

    @property
    def is_label(self) -> bool:
        return 0 < self.distinct <= MAX_LABELS and not self.is_date

    @property
    def words(self) -> str:
        return _words(self.header)

    def suggests(self, part: str) -> bool:
        return bool(re.search(HINTS.get(part, "^$"), self.words))


def _words(header: str) -> str:
    return re.sub(r"[\W_]+|(?<=[a-z])(?=[A-Z])", " ", header).strip().lower()


class Casting:
    """Gives each column at most one part."""

    def __init__(self, con: duckdb.DuckDBPyConnection, label: str, rows: int, profiles: list[Profile]) -> None:
        self.con = con
        self.label = label
        self.rows = rows
        self.spare = list(profiles)
        self.parts: dict[str, Guess] = {}
        self.profiles: dict[str, Profile] = {}
        self.flagged: list[tuple[Profile, Profile]] = []  # times of entry, each with whether it happened

    def varies(self, profile: Profile) -> bool:
        """Within a policy."""
        query = f"select 1 from cells group by {self.profiles['policy'].name} having count(distinct {profile.name}) > 1"
        return bool(self.con.execute(f"{query} limit 1").fetchall())

    def by_name(self, part: str, candidates: list[Profile], *hints: str) -> bool:
        named = [profile for profile in self.spare if key(profile.header) == part]
        hinted = [profile for hint in hints or [part] for profile in candidates if profile.suggests(hint)]
        return self.take(part, named + hinted, _NAMED)

    def take(self, part: str, candidates: list[Profile], why: str) -> bool:
        for profile in candidates:
            if profile in self.spare and part not in self.parts:
                self.spare.remove(profile)
                self.parts[part], self.profiles[part] = Guess(profile.header, why), profile
        return part in self.parts

    def need(self, part: str, named: list[Profile], hints: list[str], otherwise: list[Profile], why: str) -> None:
        if not (self.by_name(part, named, *hints) or self.take(part, otherwise, why)):
            raise InputError(
                f"{self.label}: no column looks like the {part}. Unused headers are "
                f"{listed(profile.header for profile in self.spare) or 'none'}. Name one of them {part}."
            )


def profile_columns(con: duckdb.DuckDBPyConnection, data: Path, form: Format, scratch: Path) -> Casting:
    headers = read_headers(data, form, scratch)
    keys = [key(header) for header in headers]
    columns = [Column(f"c{at}", header, "label") for at, header in enumerate(headers) if keys.count(keys[at]) == 1]
    con.execute(f"create or replace table cells as {open_source(con, [data], columns, form, scratch).query}")
    profiles = []
    for name, header, *_ in columns:
        is_named_so = re.search("|".join((HINTS["issue"], HINTS["start"], HINTS["stop"], "date")), _words(header))
        dates = f"{DATE}|{DAY_NUMBER}" if is_named_so and not re.search(HINTS["size"], _words(header)) else DATE
        [counts] = con.execute(f"""
            select
                count(*), count(distinct lower(cell)),
                coalesce(avg(is_date::int) filter (cell <> '0'), 0),
                coalesce(avg((not is_date and regexp_full_match(cell, '{NUMBER}'))::int), 0),
                coalesce(avg(regexp_matches(lower(cell), '{STATE}')::int), 0),
                count(*) filter (regexp_full_match(cell, '{NEVER}')),
                coalesce(bool_and({is_among("lower(cell)", (*YES, *NO))}), false),
                coalesce(bool_and(regexp_full_match(cell, '\\d+(\\.0+)?')), false)
            from (select {name}::varchar as cell, regexp_full_match({name}::varchar, '{dates}') as is_date from cells)
            where cell is not null and not {is_among("lower(cell)", BLANK_WORDS)}
        """).fetchall()
        profiles.append(Profile(name, header, *counts))
    [(rows,)] = con.execute("select count(*) from cells").fetchall()
    return Casting(con, data.name, rows, profiles)


def guess_layout(cast: Casting) -> Guess:
    """Also gives the columns their parts."""
    everything = list(cast.spare)
    times = [profile for profile in everything if profile.is_time]
    dates = [profile for profile in times if profile.is_date and not profile.suggests("no event")]
    labels = [profile for profile in everything if profile.is_label]

    cast.by_name("factor", [profile for profile in times if not profile.is_date])
    cast.take("size", [profile for profile in everything if without_unit(profile.header) == "size"], _NAMED)
    cast.take("policies", [profile for profile in everything if _counts_policies(profile, cast.rows)], _NAMED)
    first = everything[0]
    is_key = not first.is_date and first.filled == cast.rows and first.distinct > cast.rows / 20
    cast.by_name("policy", sorted(everything, key=lambda profile: -profile.distinct))
    if is_key and not any(first.suggests(part) for part in HINTS):
        cast.take("policy", [first], "it comes first, and has many values")
    repeats = "policy" in cast.parts and cast.profiles["policy"].distinct < 0.99 * cast.rows
    states = sorted(labels, key=lambda profile: (-round(profile.states, 1), profile.is_time))
    words = [profile for profile in states if not profile.is_time]

    origins, targets = ([profile for profile in states if profile.suggests(part)] for part in ("from", "to"))
    is_named = {"from", "to"} <= {key(profile.header) for profile in everything if not profile.is_date}
    if is_named or (origins and targets and len(times) > 1):
        cast.need("policy", [], [], [first], "it comes first")
        cast.by_name("from", origins)
        cast.by_name("to", targets)
        cast.by_name("issue", dates)
        cast.need("start", times, [], dates + times, "it is the first column of times")
        cast.need("stop", times, [], dates + times, "it is the next column of times")
        flags = [profile for profile in everything if profile.is_flag and likeness(profile.header) == "status"]
        if cast.profiles["to"].filled == cast.rows:
            cast.take("status", flags, "it says whether the jump happened, as in R's mstate")
        return Guess("spells", "a row has a state that is left and a state that is entered")

    if repeats and _take_validity(cast, times):
        cast.by_name("from", states, "state")
        cast.need("from", [], [], words, "it has a few labels")
        cast.by_name("issue", dates)
        return Guess("spells", "a row says from when to when a state held, and the next row says what followed")

    has_exit = any(key(profile.header) in ("exit", "duration") for profile in everything)
    if repeats and not (has_exit and "status" in {key(profile.header) for profile in everything}):
        cast.need("state", states, [], words, "it has a few labels")
        if len([profile for profile in times if profile in cast.spare]) > 1:
            cast.by_name("issue", dates)
        cast.need("time", times, [], dates + times, "it is the first column of times")
        return Guess("events", "a policy has several rows, each with one time and one state")

    _take_flagged_times(cast, times)
    if not cast.by_name("status", states, "state"):
        cast.by_name("status", [profile for profile in states if profile.is_flag], "flag")
    cast.need("status", [], [], words, "it has a few labels")
    cast.by_name("entry", [])
    is_dated = cast.by_name("issue", dates, "issue", "start")
    numbers = [profile for profile in times if not profile.is_date]
    if not (
        "exit" in cast.parts
        or cast.by_name("duration", [])
        or cast.by_name("exit", dates, "stop")
        or cast.by_name("duration", numbers, "duration", "stop")
    ):
        is_dated = is_dated or cast.take("issue", dates, "it is the first column of dates")
        cast.need("exit", [], [], dates[::-1], "it is the last column of dates")
    if "exit" in cast.parts and not is_dated:
        cast.need("issue", times, ["issue", "start"], dates, "it is the first column of dates")
    return Guess("census", "a policy has one row")


def _counts_policies(profile: Profile, rows: int) -> bool:
    is_named = key(profile.header) == "policies" or (
        likeness(profile.header) == "count" and profile.suggests("policies")
    )
    return is_named and profile.is_whole and profile.filled == rows


def _take_validity(cast: Casting, times: list[Profile]) -> bool:
    starts, stops = ([p for p in times if p in cast.spare and p.suggests(end)] for end in ("valid from", "valid to"))
    starts = [profile for profile in starts if cast.varies(profile)]
    stops += [p for p in times if p in cast.spare and p.suggests("expiry") and cast.varies(p)]  # or the contract's
    stops = sorted((profile for profile in stops if profile not in starts), key=lambda p: not cast.varies(p))
    return bool(starts and stops) and cast.take("start", starts, _NAMED) and cast.take("stop", stops, _NAMED)


def _take_flagged_times(cast: Casting, times: list[Profile]) -> None:
    """The wide layout of R's mstate, such as rel, rel.s, srv, srv.s. The last pair ends the history."""
    flags = {profile.header: profile for profile in cast.spare if profile.is_flag}
    pairs = [
        (time, flags[flag])
        for time in times
        if time in cast.spare and not time.is_flag and (flag := flag_of(time.header, list(flags)))
    ]
    if len(pairs) > 1:
        *cast.flagged, (last, status) = pairs
        cast.take("exit" if last.is_date else "duration", [last], "it is the last time with a flag, as in R's mstate")
        cast.take("status", [status], "it is the flag of that time")
        cast.spare = [profile for profile in cast.spare if not any(profile in pair for pair in pairs)]
