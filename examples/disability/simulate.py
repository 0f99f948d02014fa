"""Income protection, one row for each stay."""

from pathlib import Path

import numpy as np
import pandas as pd


def histories(policies: int, censored: bool = True) -> pd.DataFrame:
    random = np.random.default_rng(1)
    death, seen = 45 * random.weibull(3, policies), random.uniform(5, 40, policies)
    end = np.minimum(death, np.minimum(seen, 26) if censored else 26)
    now, stays = np.zeros(policies), []
    while (now < end).any():
        illnesses, ill = divmod(len(stays), 2)
        stay = 1.5 * random.weibull(0.5, policies) if ill else random.exponential(30 / (1 + illnesses), policies)
        stop = np.minimum(now + stay + 0.01, end)
        target = np.select([stop < end, stop == death], ["active" if ill else "disabled", "dead"], "censored")
        rows = {"policy": np.arange(policies), "start": now, "stop": stop, "from": "disabled" if ill else "active"}
        stays.append(pd.DataFrame(rows | {"to": target})[now < end])
        now = stop
    return pd.concat(stays, ignore_index=True)


if __name__ == "__main__":
    histories(10_000).to_csv(Path(__file__).with_name("histories.csv"), index=False)
