"""lifelib's BasicTerm_ME and the same product in heavylight, on lifelib's own model points and tables.

Each side starts from arrays or frames in memory, and ends with the present values of four payments. The peers have one
thread, and scaledflow has all cores.
"""

from collections.abc import Iterator
from importlib.resources import files
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.book import steps
from benchmarks.timing import Timed, line, timed_warm
from scaledflow.assets.tables.book.projection import projection
from scaledflow.estimators.arrays import Floats

MOST_POLICIES, AS_OF = 100_000, np.datetime64("2024-12")
PAYMENTS = ("premiums", "claims", "expenses", "commissions")

# The peers take deaths before lapses and pay them at the start of the month, so claims agree only to 0.3%.
TOLERANCES = (2e-4, 3e-3, 2e-4, 2e-4)

VALUATION = f"""\
as_of = {AS_OF}-01
data = {{ path = "points.parquet", layout = "census", columns = {{ size = "count" }} }}
model = {{ initial = "active", transitions = {{ active = ["lapsed", "dead"] }}, term = "term" }}
valuation = {{ estimators = [], curve = "spot.csv", in_force = true }}
payments = [
    {{ name = "premiums", state = "active", amount = "-premium", per_year = 12, in_advance = true }},
    {{ name = "claims", from = "active", to = "dead", amount = "sum_assured" }},
    {{ name = "expenses", state = "active", amount = "5 * 1.01 ** elapsed", per_year = 12, in_advance = true }},
    {{ name = "commissions", state = "active", amount = "premium", per_year = 12, in_advance = true, end = 1 }},
]
basis = [
    {{ from = "active", to = "dead", table = "mortality.csv" }},
    {{ from = "active", to = "lapsed", probability = "max(0.10 - 0.02 * floor(duration), 0.02)" }},
]
"""


def compare(policies: int, folder: Path) -> Iterator[str]:
    if not find_spec("lifelib"):
        yield "| lifelib is not installed | | | | | |"
        return
    import modelx

    model, count = (
        modelx.read_model(files("lifelib") / "libraries/basiclife/BasicTerm_ME"),
        min(policies, MOST_POLICIES),
    )
    space = model.Projection
    points = space.model_point_table.query("0 < duration_mth < 12 * policy_term")
    points = points.iloc[np.arange(count) % len(points)].set_axis(pd.RangeIndex(1, count + 1, name=points.index.name))
    space.model_point_table = points
    points, mortality, spot = points.assign(premium=space.premium_pp()), space.mort_table, space.disc_rate_ann

    with steps.opened(_write(points, mortality, spot, folder)) as run:
        steps.build(run, projection)
        ours, found = steps.timed_projection("scaledflow's projection", run)
    values = found.flows[0, :, :, 1].sum(axis=1) * (-1, 1, 1, 1)

    def beside(peer: Timed, theirs: Floats, least: float | None) -> str:
        np.testing.assert_array_less(np.abs(values / theirs - 1), TOLERANCES)
        return line(peer, ours, least=least)

    if find_spec("heavylight"):
        yield beside(*_heavylight(f"heavylight, {count:,} policies", points, mortality, spot, optimised=False), 10)
        yield beside(*_heavylight("the same with `RunOptimized`", points, mortality, spot, optimised=True), None)
    else:
        yield "| heavylight is not installed | | | | | |"
    yield beside(*_lifelib(space), 30)
    model.close()


def _lifelib(space: Any) -> tuple[Timed, Floats]:
    """Once, since it keeps every result. A reserve leaves out what is due on the day."""
    peer = timed_warm(f"lifelib's BasicTerm_ME, {len(space.model_point()):,} policies", space.pv_net_cf, enough=1e-9)
    values = np.array([getattr(space, f"pv_{name}")().sum() for name in PAYMENTS])
    return peer, values - [0 if name == "claims" else getattr(space, name)(0).sum() for name in PAYMENTS]


def _heavylight(name: str, *tables: Any, optimised: bool) -> tuple[Timed, Floats]:
    from benchmarks.book.heavylight_term import present_values

    found = []
    return timed_warm(name, lambda: found.append(present_values(*tables, optimised))), found[-1]


def _write(points: pd.DataFrame, mortality: pd.DataFrame, spot: pd.Series, folder: Path) -> Path:
    names = {"age_at_entry": "age", "policy_term": "term", "policy_count": "count"}
    census = points.rename(columns=names)[[*names.values(), "sum_assured", "premium"]]
    issue = pd.Series(AS_OF - points["duration_mth"].to_numpy().astype("timedelta64[M]"), points.index)
    census = census.assign(policy=points.index, issue=issue.dt.date, exit=None, status="active")
    census.astype({"exit": "date32[pyarrow]"}).to_parquet(folder / "points.parquet", index=False)

    reached = mortality.loc[: (points["age_at_entry"] + points["policy_term"]).max()]
    reached.rename_axis(index="age", columns="duration").stack().rename("qx").to_csv(folder / "mortality.csv")

    months = np.arange(1, 12 * points["policy_term"].max() + 1)  # lifelib holds a spot rate for its whole year
    curve = pd.DataFrame({"maturity": months / 12, "rate": spot.loc[months // 12].to_numpy()})
    curve.to_csv(folder / "spot.csv", index=False)

    file = folder / "valuation.toml"
    file.write_text(VALUATION)
    return file
