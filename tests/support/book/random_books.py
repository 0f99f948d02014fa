"""Small random books: a state graph, a contract, a basis and histories, all from one seed.

Terms are short and most policies have ended, so the reference is quick. The histories follow no model.
"""

from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np
import pandas as pd

from support.book.basis import fit_basis
from support.book.policies import Policy, months_after
from support.book.stays import History

AS_OF = date(2024, 12, 31)
TABLE = "sex,age,duration,qx\n" + "".join(
    f"{sex},{age},{select},{level * (0.6 + 0.2 * select) * 1.1 ** (age - 45):.6f}\n"
    for sex, level in (("F", 0.004), ("M", 0.007))
    for age in range(40, 76)
    for select in range(3)
)
CHARGES = "channel,duration,charge\nbank,0,0.2\nbank,1.5,0.05\nbroker,0,0.1\nbroker,2,0\n"


@dataclass
class RandomBook:
    settings: dict
    columns: dict
    events: dict

    def frame(self):
        rows = [
            {"policy": policy, "time": day, "state": state, "factor": factor} | self.columns[policy]
            for policy, events in self.events.items()
            for day, state, factor in events
        ]
        frame = pd.DataFrame(rows).astype({"time": "datetime64[s]", "birth": "datetime64[s]", "factor": float})
        return frame if self.settings["model"].get("factor") == "recorded" else frame.drop(columns="factor")

    def fit(self):
        """The reference's history of each policy, and its basis."""
        histories = {
            name: History(Policy(self.settings, self.columns[name], rows)) for name, rows in self.events.items()
        }
        return histories, fit_basis(self.settings, histories.values())


def random_book(seed, folder):
    """Any graph, with cycles, and any kind of factor, payment and basis entry."""
    random = np.random.default_rng(seed)
    pick = _picker(random)
    transient = ["active", *pick(["ill"], ["free"], ["ill", "free"], ["ill", "free", "free_ill"])]
    transitions = {j: ["dead"] for j in transient}
    for at, j in enumerate(transient):
        transitions[j] += [k for k in [*transient, "lapsed"] if k != j and random.random() < 0.5]
        if at and not any(j in transitions[earlier] for earlier in transient[:at]):
            transitions[pick(*transient[:at])].append(j)
    model = {"initial": "active", "transitions": transitions, "term": pick("term", "term", "term + 0.3")}
    if scaled := [j for j in transient if j.startswith("free")]:
        factor = pick("technical", "technical", "recorded", 0.6, "0.2 + 0.7 * duration / term")
        model |= {"scaled_states": scaled, "factor": factor}

    settings = _settings(model, folder, pick)
    settings["payments"] = _payments(model, pick)
    settings["basis"] = [_entry(transient, "dead", folder, pick)]
    settings["basis"] += [_entry(j, k, folder, pick) for j in transient for k in transitions[j] if k != "dead"]
    if model.get("factor") == "recorded":
        settings["basis"].append({"from": "active", "to": "active", "estimate_by": []})
    if random.random() < 0.3 and model.get("factor") != "recorded":
        settings["valuation"]["study"] = [date(2008, 5, 17), date(2023, 6, 30)]
    return RandomBook(settings, *_histories(model, random))


def neutral_book(seed, folder):
    """Options that cost nothing: the technical mortality and interest, factor and reserve, at random rates."""
    random = np.random.default_rng(seed)
    pick, alive = _picker(random), ["active", "free"]
    transitions = {"active": ["free", "lapsed", "dead"], "free": ["lapsed", "dead"]}
    model = {"initial": "active", "transitions": transitions, "term": "term"}
    settings = _settings(model | {"scaled_states": ["free"], "factor": "technical"}, folder, pick)
    interest, table = pick(0.0, 0.02, 0.05), str(folder / "table.csv")
    settings["technical_basis"] = {"interest": interest, "death_state": "dead", "mortality": {"table": table}}
    settings["valuation"] = {"estimators": [], "in_force": True, "interest": interest}
    premium = pick({"rate": "equivalence"}, {"amount": "equivalence", "per_year": "frequency", "in_advance": True})
    settings["payments"] = [
        {"name": "premium", "state": "active"} | premium,
        {"name": "death", "from": alive, "to": "dead", "amount": pick(1, "0.5 + 0.1 * duration", "technical_reserve")},
        {"name": "maturity", "state": alive, "amount": 1, "at": "term"},
        {"name": "surrender", "from": alive, "to": "lapsed", "amount": "technical_reserve"},
    ]
    options = [("active", "free"), ("active", "lapsed"), ("free", "lapsed")]
    settings["basis"] = [{"from": alive, "to": "dead", "table": table}, *(_entry(*j, folder, pick) for j in options)]
    return RandomBook(settings, *_histories(settings["model"], random))


def _picker(random):
    return lambda *choices: choices[random.integers(len(choices))]


def _settings(model, folder, pick):
    curve = "maturity,rate\n0.5,0.01\n1,0.02\n3,0.035\n"
    for name, text in {"table.csv": TABLE, "charges.csv": CHARGES, "curve.csv": curve}.items():
        (folder / name).write_text(text)
    mortality = pick({"table": str(folder / "table.csv")}, {"a": 0.002, "b": 6e-5, "c": 1.1})
    discount = pick({"interest": 0.03}, {"interest": -0.005}, {"curve": str(folder / "curve.csv")})
    return {
        "as_of": AS_OF,
        "data": {"layout": "events", "columns": {"size": "cover"}},
        "model": model,
        "lookups": {"charge": {"path": str(folder / "charges.csv"), "by": ["channel", "duration"]}},
        "technical_basis": {"interest": pick(0.01, "guarantee"), "death_state": "dead", "mortality": mortality},
        "valuation": {"estimators": [], "in_force": True, "step": pick(1, 0.5)} | discount,
    }


def _payments(model, pick):
    alive = list(model["transitions"])
    monthly = {"per_year": pick(12, "frequency"), "in_advance": True}
    premium = pick(
        {"rate": "equivalence"},
        {"amount": "equivalence", "end": "term - 1"} | monthly,
        {"amount": "-premium / cover", "technical": "equivalence"} | monthly,
    )
    death = pick(1, "1 - duration / term / 2", "max(0.5, technical_reserve)", "1 + (sex == 'F') * (duration > 1.4)")
    expenses = pick({"rate": "40 * 1.02 ** elapsed"}, {"amount": "10 + floor(duration)", "per_year": 4})
    payments = [
        {"name": "premium", "state": "active"} | premium,
        {"name": "death", "from": alive, "to": "dead", "amount": death},
        {"name": "maturity", "state": alive, "amount": pick(1, "1.01 ** term"), "at": "term"},
        {"name": "expenses", "state": alive, "scaled": False} | expenses,
        {"name": "claim expenses", "from": alive, "to": "dead", "amount": 150, "scaled": False},
    ]
    if lapsing := [j for j in alive if "lapsed" in model["transitions"][j]]:
        value = pick("technical_reserve", "(1 - charge) * technical_reserve", "0.1 * min(in_state, 1.5)")
        payments.append({"name": "surrender", "from": lapsing, "to": "lapsed", "amount": value, "start": pick(0, 0.7)})
    if ill := [j for j in alive if j.endswith("ill")]:
        benefit = pick({"rate": "0.3 * (in_state > 0.25)"}, {"amount": "0.02 * (in_state < 1)", "per_year": 12})
        payments.append({"name": "sick pay", "state": ill} | benefit)
    target = pick(*model["transitions"]["active"])
    if target != "dead":
        payments.append({"name": "on leaving", "from": "active", "to": target, "amount": 0.05, "end": "term - 0.6"})
    return payments


def _entry(origin, target, folder, pick):
    base = pick(
        {},
        {"force": "0.05 * exp(0.03 * (attained_age - 50))"},
        {"force": "0.1 + 0.6 * (in_state < 0.5)"},
        {"probability": "max(0.2 - 0.05 * floor(duration), 0.08)"},
        {"table": str(folder / "table.csv"), "times": "3 * 0.98 ** (year - 2015)"},
        {"table": str(folder / "table.csv"), "age": "age + 2.5"},
    )
    bands = {"duration": [1, 2.2], "in_state": pick([0.5], [0.25, 1.5]), "attained_age": [52], "cover": [30_000]}
    bands |= {"year": [2020]}
    by = pick([], ["sex"], ["duration"], ["in_state"], ["in_state"], ["attained_age"], ["cover"], ["channel", "year"])
    fitted = {"estimate_by": by, "bands": {key: bands[key] for key in by if key in bands}}
    fitted |= pick({}, {"weight": "policies"}) | pick({}, {"full_credibility": 30})
    window = pick({}, {}, {}, {"start": 0.5}, {"end": "term - 0.75"})
    return {"from": origin, "to": target} | base | window | (pick(fitted, fitted, {}) if base else fitted)


def _histories(model, random, policies=80, in_force=5):
    """The first few are in force, one of them on an anniversary. The others have ended."""
    pick, transitions, scaled = _picker(random), model["transitions"], model.get("scaled_states", [])
    is_recorded, columns, events = model.get("factor") == "recorded", {}, {}
    for n in range(policies):
        term, is_live = pick(2, 3, 4), n < in_force
        ago = random.integers(30, 365 * term - 30) if is_live else random.integers(365 * term + 150, 7000)
        issue = AS_OF - timedelta(int(ago)) if n else date(2023, 12, 31)
        cover, frequency = 1000.0 * int(random.integers(10, 60)), pick(1, 4, 12)
        columns[f"P{n}"] = {
            "birth": issue - timedelta(int(random.integers(45 * 365, 58 * 365))),
            "sex": pick("F", "M"),
            "channel": pick("bank", "broker"),
            "term": term,
            "cover": cover,
            "premium": round(cover / term / 10),
            "frequency": frequency,
            "guarantee": pick(0.0, 0.025),
        }
        day, state, factor, last = issue, "active", 1.0, min(AS_OF, months_after(issue, 12 * term))
        events[f"P{n}"] = [(day, state, factor)]
        while state in transitions and (day := day + timedelta(1 + int(random.exponential(350)))) < last:
            targets = [k for k in transitions[state] if not is_live or k in transitions]
            targets += ["active"] * (is_recorded and state == "active")
            if targets:
                target = pick(*targets, *(k for k in targets if k in transitions))
                if target == state or (target in scaled and state not in scaled):
                    factor = round(factor * (1.05 if target == state else random.uniform(0.3, 0.9)), 6)
                elif state in scaled and target in transitions and target not in scaled:
                    factor = 1.0
                state = target
                events[f"P{n}"].append((day, state, factor))
    return columns, events
