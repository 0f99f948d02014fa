"""A small extract, as `scaledflow check` understands it."""

from dataclasses import dataclass
from datetime import date
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd

from scaledflow.assets.config.settings import Settings
from scaledflow.assets.config.valuation_file import Valuation, parse
from scaledflow.assets.engine.run import Run
from scaledflow.assets.tables.graph import CHECKING, build_all
from scaledflow.assets.tables.loaders.layout import reading_notes

AS_OF = date(2024, 12, 31)
LIFE = {"initial": "active", "transitions": {"active": ["dead"]}}
PAID_UP = {"initial": "active", "transitions": {"active": ["paid_up", "dead"], "paid_up": ["dead"]}}
RECORDED = PAID_UP | {"scaled_states": ["paid_up"], "factor": "recorded"}
LAPSING = {"initial": "active", "transitions": {"active": ["lapsed"], "lapsed": ["active"]}}
PREMIUM = {"name": "premium", "state": "active", "rate": -100, "end": 10}
ON_DEATH = {"name": "death benefit", "from": "active", "to": "dead", "amount": 1000, "end": 10}


@dataclass
class Understood:
    notes: str
    doubts: dict  # by check
    spells: list  # of policy, state, start, stop and the state jumped to
    segments: list
    in_force: int
    reserve: float | None  # at issue, if it was `valued`


def understood(*files, layout="census", model=LIFE, as_of=AS_OF, valued=False, valuation=(), more=(), **data):
    """A file is rows of CSV, set apart by white space, or a frame for Parquet. Other keywords are those of [data]."""
    with TemporaryDirectory() as name:
        folder = Path(name)
        for n, file in enumerate(files, 1):
            if isinstance(file, pd.DataFrame):
                file.to_parquet(folder / f"part-{n}")
            else:
                rows = file.split("\n" if "\n" in file else " ")
                (folder / f"part-{n}").write_text("".join(f"{row.strip()}\n" for row in rows), encoding="utf-8")
        settings = {
            "as_of": as_of,
            "data": {"path": "part-*", "layout": layout, **data},
            "model": model,
            "payments": [PREMIUM],
            "valuation": {"horizon": 10, "thin": 1, **dict(valuation)},
            **dict(more),
        }
        with Run(Valuation(parse(Settings, settings), folder), None, folder / "scratch") as run:
            build_all(run) if valued else build_all(run, CHECKING)
            return _read_back(run, valued)


def _read_back(run, valued):
    def rows(query):
        return run.warehouse.execute(query).fetchall()

    states = [*run.model.states, None]
    spells = rows("select policy::varchar, state, start_years, stop_years, target from spells order by 1, 3, 4")
    return Understood(
        " ".join(reading_notes(run)),
        dict(rows("""select "check", string_agg(message, ' ') from findings where asset = 'review' group by 1""")),
        [(policy, states[j], start, stop, states[k]) for policy, j, start, stop, k in spells],
        [name for (name,) in rows("select name from segments order by segment")],
        run.warehouse.value("select sum(in_force) from profile"),
        run.warehouse.value("select reserve from reserves where time = 0 and state = 'active'") if valued else None,
    )


def many(count, *rows):
    """So many copies of the rows, each with its number in place of {}."""
    return " ".join(row.replace("{}", str(n)) for n in range(count) for row in rows)
