"""Write the paper's simulated portfolio as a data file, with a valuation file to run it."""

import hashlib
from collections.abc import Callable
from datetime import date
from functools import partial
from pathlib import Path
from typing import Literal

from scaledflow.assets.storage import safe_write
from scaledflow.estimators.errors import InputError, nearest

AS_OF = date(2024, 12, 31)
FORMATS = ("parquet", "csv")
_REVISION = 1  # raise it when a seed starts to give other histories, so that old files are written afresh

_SPELLS = """
[data]
path = "{path}"
layout = "spells"                   # one row for each stay; times are years since issue
"""

_CENSUS = """
as_of = {as_of}                  # nothing is recorded after it

[data]
path = "{path}"
layout = "census"                   # one row for each policy; its payments are proportional to its size
entered = {{ free_policy = "paid_up" }}
"""

_CONTRACT = """
[model]
initial = "active"
transitions = { active = ["free_policy", "surrender", "dead"], free_policy = ["surrender", "dead"] }
scaled_states = ["free_policy"]
factor = "technical"                # benefits shrink at exercise so that the technical reserve stays the same

[technical_basis]
interest = 0.0
age = 40
end_age = 120
death_state = "dead"
mortality = { a = 0.0005, b = 5.345643593969714e-05, c = 1.0914403364487566 }   # a + b c^age: G82 for women

[[payments]]                        # benefits are positive, premiums negative
name = "single premium"
state = "active"
amount = -100000
at = 0
in_advance = true

[[payments]]
name = "premium"
state = "active"
rate = -10000                       # a year, paid continuously
end = 25

[[payments]]
name = "pension"
state = ["active", "free_policy"]
rate = "equivalence"                # solved so that the technical reserve before issue is zero
start = 25

[[payments]]
name = "surrender value"
from = ["active", "free_policy"]
to = "surrender"
amount = "technical_reserve"

[valuation]
estimators = ["saj"]                # saj | cmaj | 2daj | separable | forward
horizon = 40                        # years since issue
interest = 0.02                     # annual effective
"""

_IN_FORCE = """\
in_force = true                     # value each policy in force at as_of
tail = "technical"                  # beside each reserve, the technical value of what is due after the horizon
# segment_by = ["product"]          # estimate each product apart; here they all follow one model
"""


def write_portfolio(
    folder: Path, policies: int, seed: int, format: Literal["parquet", "csv"] = "parquet", dated: bool = False
) -> Path:
    """Write `histories.parquet` or `.csv` and `valuation.toml`, unless they are there already. Returns the latter.

    Undated histories are spells, censored uniformly between 20 and 80 years as in the paper. Dated ones are a
    census of policies issued evenly over the 40 years to AS_OF, which is all that censors them.
    """
    check_request(policies, seed, format)
    data = f"histories.{format}"
    text = (
        f"# {policies:,} policies simulated with the seed {seed}, from the semi-Markov model of Bathke and Furrer,\n"
        "# Non-parametric estimators of scaled cash flows, arXiv 2408.13176.\n"
        + (_CENSUS if dated else _SPELLS).format(path=data, as_of=AS_OF)
        + _CONTRACT
        + (_IN_FORCE if dated else "")
    )

    def write_histories(path: Path) -> None:
        from scaledflow.assets.simulation import simulated_tables

        table = simulated_tables.census(policies, seed, AS_OF) if dated else simulated_tables.spells(policies, seed)
        simulated_tables.save(table, path)

    return write_once(Path(folder), data, write_histories, {"valuation.toml": text})


def check_request(policies: int, seed: int, format: str) -> None:
    if format not in FORMATS:
        raise InputError(f"Unknown format '{format}'. {nearest(format, FORMATS)}")
    if policies < 1 or seed < 0:
        raise InputError(f"Cannot simulate {policies} policies with the seed {seed}. Give 1 or more, and 0 or more.")


def write_once(folder: Path, data: str, write_histories: Callable[[Path], object], texts: dict[str, str]) -> Path:
    """Write the histories and the texts, unless the same texts are there with theirs. Returns the valuation file."""
    recipe = hashlib.sha256(f"{_REVISION}{''.join(texts.values())}".encode()).hexdigest()
    if safe_write.claim(folder, [data, *texts]) != {recipe}:
        writers = {name: partial(Path.write_text, data=text, encoding="utf-8") for name, text in texts.items()}
        safe_write.write(folder, {data: write_histories, **writers}, recipe)
    return folder / "valuation.toml"
