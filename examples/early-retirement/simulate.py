"""A pension scheme, one row for each member. Times are years since joining at 45."""

from pathlib import Path

import numpy as np
import pandas as pd


def histories(policies: int, censored: bool = True) -> pd.DataFrame:
    random = np.random.default_rng(1)
    frail = random.random(policies) < 0.3
    retirement = np.round(np.where(frail, 15, 18) + random.uniform(0, 7, policies), 2)
    death = np.round(np.where(frail, 30, 42) * random.weibull(4, policies), 2)
    pension = np.round(random.lognormal(10, 0.4, policies))
    seen = np.round(random.uniform(10, 90, policies), 2) if censored else np.inf
    exit = np.minimum(death, seen)
    retired = retirement < exit
    return pd.DataFrame(
        {
            "member": np.arange(policies),
            "retired_after": np.where(retired, retirement, np.nan),
            "factor": np.where(retired, np.round(1 + 0.06 * (retirement - 20), 4), np.nan),
            "duration": exit,
            "status": np.select([death <= seen, retired], ["dead", "retired"], "working"),
            "pension": pension,
        }
    )


if __name__ == "__main__":
    histories(10_000).to_csv(Path(__file__).with_name("histories.csv"), index=False)
