"""The paper's portfolio, one row for each stay."""

from pathlib import Path

import scaledflow

if __name__ == "__main__":
    scaledflow.simulate(5000, seed=1).to_csv(Path(__file__).with_name("histories.csv"), index=False)
