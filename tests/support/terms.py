"""Models and contracts for the tests, as the keys of a valuation file."""

ONE_WAY = {"active": ["free", "lapsed", "dead"], "free": ["lapsed", "dead"]}
REINSTATING = {"active": ["free", "lapsed", "dead"], "free": ["active", "lapsed", "dead"]}
WITH_ILLNESS = {
    "active": ["ill", "free", "lapsed", "dead", "converted"],
    "ill": ["active", "free_ill", "dead"],
    "free": ["free_ill", "active", "lapsed", "dead"],
    "free_ill": ["free", "dead"],
}
CHAIN = {"active": ["ill", "free", "lapsed", "dead"], "ill": ["free", "dead"], "free": ["free_ill", "lapsed", "dead"]}
CHAIN |= {"free_ill": ["dead"]}

BASIS = {"interest": 0.025, "age": 60.5, "end_age": 75, "death_state": "dead"}
BASIS |= {"mortality": {"a": 0.002, "b": 6e-5, "c": 1.1}}

FORCES = {
    "active": 0.02,
    "free": [{"after": 0, "force": 0.01}, {"after": 0.5, "force": 0.08}, {"after": 1.25, "force": -0.02}],
    "dead": 0.03,
}


def model(transitions=REINSTATING, factor="recorded"):
    states = {*transitions, *(state for targets in transitions.values() for state in targets)}
    scaled = sorted(states & {"free", "free_ill", "converted"})
    return {"initial": "active", "transitions": transitions, "scaled_states": scaled, "factor": factor}


def payments(technical=True):
    """One of every kind. Their dates and edges fall on the half years at which the test portfolios jump."""
    both = ["active", "free"]
    return [
        {"name": "deposit", "state": "active", "amount": -300, "at": 0, "in_advance": True},
        {"name": "premium", "state": "active", "amount": "equivalence" if technical else -40, "end": 6}
        | {"per_year": 2, "in_advance": True},
        {"name": "fee", "state": "active", "rate": -7, "start": 0.5, "end": 3.25},
        {"name": "pension", "state": both, "rate": 90, "start": 3, "end": 12},
        {"name": "monthly", "state": both, "amount": 4, "per_year": 12, "start": 1.5, "end": 2.25},
        {"name": "gift", "state": both, "amount": 50, "at": 2, "in_advance": True},
        {"name": "maturity", "state": both, "amount": 800, "at": 6},
        {"name": "death", "from": both, "to": "dead", "amount": 500, "end": 4},
        {"name": "widow", "state": "dead", "rate": 11, "end": 5},
        {"name": "surrender", "from": both, "to": "lapsed", "amount": "technical_reserve" if technical else 60},
        {"name": "charge", "from": "active", "to": "free", "amount": -9, "start": 1},
    ]


def settings(layout="events", transitions=REINSTATING, factor="recorded", **valuation):
    keys = {"data": {"layout": layout}, "model": model(transitions, factor), "payments": payments()}
    return keys | {"technical_basis": BASIS, "valuation": valuation, "forward": {"force": FORCES}}
