"""A book of endowments, one row for each policy, and its mortality table."""

from pathlib import Path

from scaledflow.assets.simulation.book_files import mortality_table
from scaledflow.assets.simulation.simulated_tables import book_frame

if __name__ == "__main__":
    book_frame(20_000, seed=1).to_csv(Path(__file__).with_name("histories.csv"), index=False)
    Path(__file__).with_name("mortality.csv").write_text(mortality_table(), encoding="utf-8")
