"""A 15-year endowment, one row for each event. A row that repeats the state records a bonus."""

from pathlib import Path

import numpy as np
import pandas as pd

TERM = 15


def histories(policies: int, censored: bool = True) -> pd.DataFrame:
    random = np.random.default_rng(1)
    bonus = random.uniform(0.01, 0.04, policies)
    paid_up, death = random.exponential(25, policies), random.exponential(120, policies)
    surrender = random.exponential(800 * bonus)  # poor bonuses drive people away
    seen = np.minimum(random.uniform(3, 30, policies) if censored else np.inf, TERM + 1)
    end = np.minimum(np.minimum(death, surrender), seen)

    def rows(time: object, state: object, factor: object, chosen: np.ndarray) -> pd.DataFrame:
        return pd.DataFrame({"policy": np.arange(policies), "time": time, "state": state, "factor": factor})[chosen]

    events = [rows(year, "active", (1 + bonus) ** year, year < np.minimum(paid_up, end)) for year in range(TERM)]
    kept = (1 + bonus) ** np.floor(paid_up) * paid_up / TERM
    events.append(rows(paid_up, "paid_up", kept, paid_up < np.minimum(end, TERM)))
    last = np.select([end == death, end == surrender], ["dead", "surrender"], "censored")
    return pd.concat([*events, rows(end, last, np.nan, end > 0)], ignore_index=True)


if __name__ == "__main__":
    histories(5000).to_csv(Path(__file__).with_name("histories.csv"), index=False)
