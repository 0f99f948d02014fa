"""Each segment's contract."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from scaledflow.assets.config import limits
from scaledflow.assets.config.settings import ContractOverrides, Settings
from scaledflow.assets.config.valuation_file import blamed_on
from scaledflow.assets.config.wording import Wording, build_contract
from scaledflow.assets.engine.run import Run
from scaledflow.assets.storage.warehouse import Columns
from scaledflow.assets.tables.loaders.rates import life_tables
from scaledflow.estimators.contracts.contract import Contract
from scaledflow.estimators.errors import InputError

SLOTS_A_YEAR = 32

Rules = tuple[int, ...]
"""Places in the list of [[segments]] entries."""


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
    by_segment = applying_overrides(run)
    solved = {rules: shared_contract(run, rules, variant) for rules in dict.fromkeys(by_segment.values())}
    return {name: solved[rules] for name, rules in by_segment.items()}


def shared_contract(run: Run, rules: Rules, variant: ContractOverrides | None = None) -> Contract:
    section = run.settings.valuation
    with worded(run, rules) as wording:
        wording = wording.changed(variant) if variant else wording
        contract = build_contract(wording, run.model, run.load(life_tables), section.horizon or limits.YEARS)
        if section.tail == "technical" and not contract.technical_basis:
            raise InputError('tail = "technical" needs a [technical_basis]. Add one.')
    return contract


@contextmanager
def worded(run: Run, rules: Rules) -> Iterator[Wording]:
    """The wording under some [[segments]] entries. An error within names them."""
    with blamed_on(run.valuation.name + "".join(f": segments[{n + 1}]" for n in rules)):
        yield Wording.of(run.settings, [run.settings.segments[n] for n in rules])


def applying_overrides(run: Run) -> dict[str, Rules]:
    """For each segment, the [[segments]] entries that apply to it."""
    listed = run.warehouse.execute("select name, labels from segments order by segment").fetchall()
    return {name: rules_for(run.settings, labels) for name, labels in listed}


def rules_for(settings: Settings, labels: Sequence[str]) -> Rules:
    columns = settings.valuation.segment_by
    return tuple(
        n
        for n, terms in enumerate(settings.segments)
        if all(labels[columns.index(column)] in values for column, values in terms.where.items())
    )
