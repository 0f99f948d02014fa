"""For `init`: a contract to start from, wired to the columns and states that the data have."""

import math
import re
from collections.abc import Collection, Iterator
from typing import Literal, NamedTuple

from scaledflow.assets.guessing.columns import Guess
from scaledflow.assets.guessing.lines import Value, guessed, toml
from scaledflow.assets.guessing.states import DEATH, MATURED, PAID_UP, Graph
from scaledflow.assets.guessing.terms import Terms
from scaledflow.assets.storage.quoting import listed
from scaledflow.estimators.errors import InputError

Product = Literal["term", "endowment", "annuity", "disability"]

_NAMES = {"term": "term insurance", "endowment": "endowment", "annuity": "annuity", "disability": "disability cover"}
_ILL = re.compile(r"disab|\bill(ness)?\b|sick|invalid|incapac|unfähig|krank")
_RETIRED = re.compile(r"retire|pension|annuit|rente")
_SURRENDER = re.compile(r"surr|r[üu]e?ckkauf|genkøb|rachat|afkoop")
_RETIREMENT_AGE, _LAST_AGE, _YEARS_OF_PENSION = 65, 120, 30
_ADVICE = "Replace it with yours: benefits are positive and premiums negative."


class StartingContract(NamedTuple):
    """`term` is the line under [model], and `paying` the formula for the years of premiums, if there are several."""

    lines: list[str]
    term: str
    paying: str | None
    ends_at_maturity: bool


def one_benefit(graph: Graph) -> list[str]:
    """For histories without dates."""
    initial = graph.initial.value
    exits = graph.transitions[initial]
    target = next((state for state in exits if DEATH.search(state.lower())), exits[0])
    premium = _payment("premium", state=initial, amount=-0.01, per_year=1, in_advance=True)
    return [
        "",
        f"# GUESS: a placeholder contract. {_ADVICE}",
        *_payment("placeholder benefit", origin=initial, to=target, amount=1)[1:],
        *(line and f"# {line}" for line in premium),
    ]


def starting_contract(product: Product | None, graph: Graph, terms: Terms, longest: float) -> StartingContract:
    """`longest` is the longest duration that a policy can have reached."""
    product, why = (product, "") if product else _guess_product(graph, terms)
    beyond = 5 * math.floor((longest + 0.05) / 5) + 5
    has_term = terms.use("term")
    paying = terms.years if has_term else str(beyond)
    term = Guess(paying, "the column of terms" if has_term else "the data have none; no policy has run this long")
    if product == "annuity" and terms.use_age():
        paying = paying if has_term else f"max({_RETIREMENT_AGE} - age, 1)"
        term = Guess(f"max({_LAST_AGE} - age, {beyond})", "for life")
    elif product == "annuity":
        term = Guess(
            f"{paying} + {_YEARS_OF_PENSION}", f"the data have no ages, so {_YEARS_OF_PENSION} years of pension"
        )

    unit = "per unit of size" if terms.is_sized else "for a sum of 1, as no column seems to hold the sum insured"
    lines = ["", f"# GUESS: a placeholder {_NAMES[product]}{why}. --contract offers others.", f"# {_ADVICE}"]
    lines.append(f"# Amounts are {unit}.")
    premium, is_single = _premium(product, graph, terms, paying, terms.medians.get("term", beyond) / terms.term_unit)
    lines += [*premium, *(line for each in _benefits(product, graph, paying, is_single) for line in each)]
    term_line = guessed(f"term = {toml(_plain(term.value))}", term.why)
    return StartingContract(lines, term_line, None if is_single else paying, has_term and product != "annuity")


def paid_up_scaling(graph: Graph, contract: StartingContract, unseen: Collection[str]) -> list[str]:
    """Such a factor needs the time of the exercise, and is lost on a jump to another transient state."""
    scaled = [state for state in _paid_up(graph) if not set(graph.transitions[state]) & set(graph.later)]
    if not scaled or contract.paying is None or set(scaled) & set(unseen):
        return []
    factor = f"min(duration / {contract.paying}, 1)"
    return [
        guessed(f"scaled_states = {toml(scaled)}", "its name suggests that premiums stop and benefits shrink"),
        guessed(f"factor = {toml(factor)}", 'the share of premiums paid; or "technical" with a [technical_basis]'),
    ]


def _guess_product(graph: Graph, terms: Terms) -> tuple[Product, str]:
    names = " ".join(graph.states).lower()
    if _ILL.search(names):
        return "disability", ", since a state suggests illness"
    if _RETIRED.search(f"{names} {terms.headers}"):
        return "annuity", ", since a name suggests a pension"
    if _paid_up(graph) or _SURRENDER.search(names) or re.search("matur|saving", f"{names} {terms.headers}"):
        return "endowment", ", since a name suggests savings"
    return "term", ", since nothing suggests savings"


def _premium(product: Product, graph: Graph, terms: Terms, paying: str, years: float) -> tuple[list[str], bool]:
    """Its lines, and whether it is a single one."""
    is_single, per_year, why = terms.is_single_premium, 1, "yearly"
    if "size" in terms.medians and terms.use("premium"):
        amount = Guess("-premium / size", "the column of premiums, taken as the amount of each")
        share = terms.medians["premium"] / terms.medians["size"]
        if terms.suggests("premium", "month|monat|måned"):
            per_year, why = 12, "the header suggests it"
        elif product == "endowment" and share > 0 and not terms.suggests("premium", "annual|year|jahr"):
            per_year = min((1, 2, 4, 12), key=lambda count: abs(math.log(share * count * years)))
            is_single, why = is_single or share > 0.4, "so many premiums come closest to the sum insured"
    else:
        yearly = {"term": "-0.005", "endowment": f"-1 / {paying}", "annuity": "-0.5", "disability": "-0.03"}
        single = {"term": "-0.05", "endowment": "-1", "annuity": "-15", "disability": "-0.3"}
        amount = Guess((single if is_single else yearly)[product], "the data have no premium to go with a sum")
    lines = _payment("premium", state=graph.initial.value)
    lines.append(guessed(f"amount = {toml(_plain(amount.value))}", amount.why))
    lines.append(guessed("at = 0", "a single premium") if is_single else guessed(f"per_year = {per_year}", why))
    lines += [f"end = {toml(_plain(paying))}"] if product == "annuity" and not is_single else []
    return [*lines, "in_advance = true"], is_single


def _benefits(product: Product, graph: Graph, paying: str, is_single: bool) -> Iterator[list[str]]:
    alive, deaths = list(graph.transitions), graph.exits(DEATH)

    def on_entry(name: str, targets: list[str], amount: Value) -> Iterator[list[str]]:
        for target in targets:
            named = name if len(targets) == 1 else f"{name} ({target})"
            yield _payment(named, origin=graph.origins(target), to=target, amount=amount)

    if product == "term":
        yield from on_entry("death benefit", deaths, 1)
        yield from on_entry("benefit", [] if deaths else graph.transitions[graph.initial.value][:1], 1)
    elif product == "endowment":
        yield from on_entry("death benefit", deaths, 1)
        yield _payment("maturity benefit", state=alive, amount=1, at=_plain(paying))
        if "term" not in paying:
            yield from on_entry("benefit on maturity in the data", graph.exits(MATURED), 1)
        yield from on_entry(
            "surrender value", graph.exits(_SURRENDER), 0.9 if is_single else f"0.9 * duration / {paying}"
        )
    elif product == "annuity":
        retired = [state for state in graph.later if _RETIRED.search(state.lower())]
        start = {} if retired else {"start": _plain(paying)}
        yield _payment("pension", state=retired or alive, rate=1, **start)
    else:
        ill = [state for state in graph.states if _ILL.search(state.lower())]
        if not (ill := ill or [state for state in graph.later if state not in _paid_up(graph)]):
            raise InputError(f"None of the states {listed(graph.states)} seems to be illness. Give another --contract.")
        yield _payment("disability benefit", state=ill, rate=1)


def _paid_up(graph: Graph) -> list[str]:
    return [state for state in graph.later if PAID_UP.fullmatch(state.lower())]


def _payment(name: str, **keys: Value) -> list[str]:
    lines = (f"{'from' if key == 'origin' else key} = {toml(value)}" for key, value in keys.items())
    return ["", "[[payments]]", f"name = {toml(name)}", *lines]


def _plain(formula: str) -> str | float:
    """A formula that is only a number, as one."""
    if re.fullmatch(r"-?[\d.]+", formula):
        return float(formula) if "." in formula else int(formula)
    return formula
