"""The view from issue where each policy has its own terms."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from scaledflow.assets.engine.run import Run
from scaledflow.assets.engine.shards import runs
from scaledflow.assets.tables.loaders.by_policy import book
from scaledflow.assets.tables.loaders.samples import samples
from scaledflow.estimators.arrays import Floats
from scaledflow.estimators.contracts.contract import Contract
from scaledflow.estimators.contracts.discount import Curve
from scaledflow.estimators.model_free.holders import Holders
from scaledflow.estimators.model_free.pieces import Payer
from scaledflow.estimators.model_free.view import ModelFreeView
from scaledflow.estimators.reserves.cash_flows import UNDISCOUNTED
from scaledflow.estimators.reserves.jackknife import Errors, grid_errors
from scaledflow.estimators.samples.sample import Shard

_SPELLS = "select segment, own, entered_years from spells where (start_years, start_step) <> (stop_years, stop_step)"


def holders(run: Run) -> dict[str, Holders]:
    """Each segment's sample, with its policies' terms."""
    segment, own, entered = run.warehouse.arrays(_SPELLS).values()
    policies, by_segment, found = run.load(book.own_terms).policies, run.load(samples), {}
    contracts = book.segment_terms(run)
    payers = {id(c): Payer(c, policies, partial(book.policy_name, run)) for c in contracts.values()}
    for (name, contract), part in zip(contracts.items(), runs(segment, len(contracts)), strict=True):
        sample = by_segment[name]
        assert isinstance(sample, Shard), "own terms are refused on a cluster"
        found[name] = Holders(payers[id(contract)], sample, own[part].astype(np.int64), entered[part])
    return found


def accumulated(run: Run, held: Holders, curves: Sequence[Curve], grid: Floats) -> Floats:
    """Shape (grid, curves, payments)."""
    return ModelFreeView(held, grid, curves, run.map).flows().accumulated


def errors(run: Run, held: Holders, grid: Floats) -> Errors:
    masses = grid_errors(held.sample, Contract(run.model, []), grid, run.map).occupation
    return Errors(masses, ModelFreeView(held, grid, [UNDISCOUNTED], run.map).errors())
