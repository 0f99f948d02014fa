"""Each segment's contract."""

import numpy as np

from scaledflow.assets.config import limits
from scaledflow.assets.config.settings import ContractOverrides
from scaledflow.assets.config.valuation_file import blamed_on
from scaledflow.assets.config.wording import Wording, build_contract
from scaledflow.assets.engine.run import Run
from scaledflow.assets.storage.warehouse import Columns
from scaledflow.assets.tables.loaders.rates import life_tables
from scaledflow.estimators.contracts.contract import Contract
from scaledflow.estimators.errors import InputError

SLOTS_A_YEAR = 32


def segment_factors(run: Run) -> Columns:
    """For each segment: its constant factor, or its contract's number in `technical_reserves`."""
    by_segment = run.load(segment_contracts).values()
    number = {contract: n for n, contract in enumerate(dict.fromkeys(by_segment))}
    return {
        "segment": np.arange(len(by_segment), dtype=np.int32),
        "contract": np.array([number[contract] for contract in by_segment], np.int32),
        "constant": np.array([np.nan if isinstance(c.factor, str) else c.factor for c in by_segment]),
    }


def segment_contracts(run: Run, variant: ContractOverrides | None = None) -> dict[str, Contract]:
    """Each segment's contract. Segments with the same terms share one, so it is solved once."""
    settings, tables, by_segment = run.settings, run.load(life_tables), applying_overrides(run)
    years = settings.valuation.horizon or limits.YEARS
    solved = {}
    for rules in dict.fromkeys(by_segment.values()):
        changes = [*(settings.segments[n] for n in rules), *([variant] if variant else [])]
        with blamed_on(run.valuation.name + "".join(f": segments[{n + 1}]" for n in rules)):
            solved[rules] = build_contract(Wording.of(settings, changes), run.model, tables, years)
            if settings.valuation.tail == "technical" and not solved[rules].technical_basis:
                raise InputError('tail = "technical" needs a [technical_basis]. Add one.')
    return {name: solved[rules] for name, rules in by_segment.items()}


def applying_overrides(run: Run) -> dict[str, tuple[int, ...]]:
    """For each segment, the [[segments]] entries that apply to it."""
    entries, columns = run.settings.segments, run.settings.valuation.segment_by
    return {
        name: tuple(
            n
            for n, terms in enumerate(entries)
            if all(labels[columns.index(column)] in values for column, values in terms.where.items())
        )
        for name, labels in run.warehouse.execute("select name, labels from segments order by segment").fetchall()
    }
