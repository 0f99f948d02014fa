"""Write the simulated mixed book as an extract, with its mortality table and a valuation file to run it."""

from pathlib import Path
from typing import Literal

import numpy as np

from scaledflow.assets.simulation import simulated_tables
from scaledflow.assets.simulation.portfolio_files import check_request, write_once
from scaledflow.estimators.simulation import mixed_book as book

_VALUATION = f"""\
title = "A mixed book of endowments"
currency = "EUR"
as_of = {book.AS_OF}

[data]
path = "histories.parquet"
layout = "census"                   # one row for each policy
columns = {{ size = "sum_insured" }}  # payments are per unit of it
entered = {{ paid_up = "paid_up" }}   # the column with the day on which premiums stopped
states = {{ matured = "censored" }}   # reaching the term is no jump

[model]
initial = "active"
transitions = {{ active = ["paid_up", "surrender", "dead"], paid_up = ["surrender", "dead"] }}
scaled_states = ["paid_up"]
factor = "technical"                # a paid-up sum is what the technical reserve buys
term = "term"                       # a column: each policy has its own

[technical_basis]                   # a policy's age comes from the column birth
interest = {book.TECHNICAL_INTEREST}
death_state = "dead"
mortality = {{ table = "mortality.csv" }}   # its column sex picks the rows

[[payments]]                        # benefits are positive, premiums negative
name = "premium"
state = "active"
amount = "-premium / sum_insured"
technical = "equivalence"           # the technical basis takes the net premium in its place
per_year = 12
in_advance = true

[[payments]]
name = "death benefit"
from = ["active", "paid_up"]
to = "dead"
amount = 1

[[payments]]
name = "maturity benefit"
state = ["active", "paid_up"]
amount = 1
at = "term"

[[payments]]
name = "surrender value"
from = ["active", "paid_up"]
to = "surrender"
amount = "{book.SURRENDER_SHARE} * technical_reserve"

[[payments]]
name = "expenses"
state = ["active", "paid_up"]
rate = "{book.EXPENSES:g} * {1 + book.INFLATION} ** elapsed"       # a year, rising from as_of
scaled = false                      # for each policy, whatever its sum

[[basis]]                           # the table, times a ratio from the histories for each sex
from = ["active", "paid_up"]
to = "dead"
table = "mortality.csv"
estimate_by = ["sex"]

[[basis]]                           # a force from the histories for each band of years since issue
from = "active"
to = "surrender"
estimate_by = ["duration"]
bands = {{ duration = {list(book.SURRENDERS.edges)} }}

[[basis]]
from = "active"
to = "paid_up"
estimate_by = ["duration"]
bands = {{ duration = {list(book.PAID_UPS.edges)} }}

[[basis]]                           # by years since premiums stopped
from = "paid_up"
to = "surrender"
estimate_by = ["in_state"]
bands = {{ in_state = {list(book.PAID_UP_SURRENDERS.edges)} }}

[valuation]
interest = {book.INTEREST}                    # annual effective
in_force = true                     # project each policy in force to its term
horizon = 20                        # of the model-free view from issue alone
# segment_by = ["channel"]          # results for each channel; the basis pools them
"""


def write_mixed_book(folder: Path, policies: int, seed: int, format: Literal["parquet", "csv"] = "parquet") -> Path:
    """Write the histories, `mortality.csv` and `valuation.toml`, unless they are there already. Returns the last."""
    check_request(policies, seed, format)
    data = f"histories.{format}"
    text = f"# {policies:,} policies simulated with the seed {seed}.\n" + _VALUATION.replace("histories.parquet", data)

    def write_histories(path: Path) -> None:
        simulated_tables.save(simulated_tables.mixed_book(book.simulate_book(policies, seed)), path)

    return write_once(Path(folder), data, write_histories, {"mortality.csv": mortality_table(), "valuation.toml": text})


def mortality_table() -> str:
    rows = (f"{book.SEXES[sex]},{age},{qx:.6f}\n" for (sex, age), qx in np.ndenumerate(book.QX))
    return "sex,age,qx\n" + "".join(rows)
