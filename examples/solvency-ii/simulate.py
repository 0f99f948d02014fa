"""Term covers and savings policies, each with an income while disabled. One row for each entry into a state."""

from datetime import date, timedelta
from pathlib import Path
from random import Random

import pandas as pd

AS_OF = date(2024, 12, 31)
FORCES = {"active": {"disabled": 0.02, "lapsed": 0.05, "dead": 0.004}, "disabled": {"active": 0.5, "dead": 0.03}}


def histories(policies, seed=1):
    random, rows = Random(seed), []
    for policy in range(policies):
        product, term = random.choice(["cover", "savings"]), random.choice([15, 20, 25])
        terms = {"policy": policy, "product": product, "term": term, "size": 1000 * random.randint(20, 100)}
        issue, years, state = AS_OF - timedelta(random.randrange(15 * 365)), 0.0, "active"
        while (day := issue + timedelta(round(365.25 * years))) <= AS_OF:
            rows.append(terms | {"time": day, "state": state})
            if state not in FORCES:
                break
            targets, forces = zip(*FORCES[state].items(), strict=True)
            years, [state] = years + random.expovariate(sum(forces)), random.choices(targets, forces)
    return pd.DataFrame(rows)


if __name__ == "__main__":
    histories(5000).to_csv(Path(__file__).with_name("histories.csv"), index=False)
