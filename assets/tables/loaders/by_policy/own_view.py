"""The view from issue where each policy has its own terms."""

import pickle
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from scaledflow.assets.engine.cluster import Cluster
from scaledflow.assets.engine.parts import drafted
from scaledflow.assets.engine.run import Run
from scaledflow.assets.engine.shards import read_spells, runs
from scaledflow.assets.tables.loaders.by_policy import book
from scaledflow.assets.tables.loaders.samples import samples
from scaledflow.assets.tables.loaders.segments import segment_names
from scaledflow.estimators.arrays import Floats
from scaledflow.estimators.contracts.contract import Contract
from scaledflow.estimators.contracts.discount import Curve
from scaledflow.estimators.formulas.columns import PolicyColumns
from scaledflow.estimators.model_free.holders import Holders
from scaledflow.estimators.model_free.payer import Payer
from scaledflow.estimators.model_free.scattered import Scattered, StandIn
from scaledflow.estimators.model_free.view import ModelFreeView
from scaledflow.estimators.reserves.cash_flows import UNDISCOUNTED
from scaledflow.estimators.reserves.jackknife import Errors, grid_errors
from scaledflow.estimators.samples.sample import Sample, Shard

T = TypeVar("T")

_SPELLS = "select segment, own, entered_years from spells where (start_years, start_step) <> (stop_years, stop_step)"


def holders(run: Run) -> dict[str, Holders | Scattered]:
    """Each segment's sample, with its policies' terms."""
    by_segment = run.load(samples)
    if not run.is_sharded:
        return dict(zip(by_segment, _holders(run, list(by_segment.values())), strict=True))
    stored = book.each(run, _store, given=[shard.folder for shard in run.shards.shards()])
    found: dict[str, Holders | Scattered] = {}
    contracts = book.segment_terms(run)
    for n, (name, sample) in enumerate(by_segment.items()):
        if parts := [shard[n] for shard in stored if n in shard]:
            files, stand_ins = zip(*parts, strict=True)
            found[name] = Scattered.of(sample, partial(_visit, run.cluster, files), stand_ins)
        else:
            nobody = Payer(contracts[name], PolicyColumns(0, {}, {}))
            found[name] = Scattered(sample, partial(_visit, run.cluster, []), nobody, [])
    return found


def accumulated(run: Run, held: Holders | Scattered, curves: Sequence[Curve], grid: Floats) -> Floats:
    """Shape (grid, curves, payments)."""
    return ModelFreeView(held, grid, curves, run.map).flows().accumulated


def errors(run: Run, held: Holders | Scattered, grid: Floats) -> Errors:
    masses = grid_errors(held.sample, Contract(run.model, []), grid, run.map).occupation
    return Errors(masses, ModelFreeView(held, grid, [UNDISCOUNTED], run.map).errors())


def _holders(run: Run, by_segment: Sequence[Sample]) -> list[Holders]:
    segment, own, entered = run.warehouse.arrays(_SPELLS).values()
    policies, contracts, found = run.load(book.own_terms).policies, book.segment_terms(run).values(), []
    payers = {id(c): Payer(c, policies, partial(book.policy_name, run)) for c in contracts}
    for contract, sample, part in zip(contracts, by_segment, runs(segment, len(contracts)), strict=True):
        assert isinstance(sample, Shard)
        found.append(Holders(payers[id(contract)], sample, own[part].astype(np.int64), entered[part]))
    run.warehouse.free_memory()
    return found


def _store(shard: Run, folder: Path) -> dict[int, tuple[Path, StandIn]]:
    """A file for each segment that the shard has, since the view passes over each several times."""
    spells = read_spells(shard.warehouse, "spells", len(segment_names(shard)))
    [names] = shard.warehouse.columns("select policy::varchar from policy_columns order by own").values()
    found = {}
    for n, held in enumerate(_holders(shard, [Shard(shard.model, some) for some in spells])):
        if len(held.own):
            rows, own = np.unique(held.own, return_inverse=True)
            payer = Payer(held.payer.contract, held.payer.policies[rows], partial(_name, names.take(rows)))
            file = folder / f"holders {n}.pickle"
            with drafted(file) as draft:
                draft.write_bytes(pickle.dumps(replace(held, payer=payer, own=own), protocol=5))
            found[n] = file, StandIn.of(held)
    return found


def _name(names: Any, row: int) -> str:
    return str(names[row].as_py())


def _visit(cluster: Cluster, files: Sequence[Path], function: Callable[[Holders], T]) -> list[T]:
    return list(cluster.map(partial(_apply, function), files))


def _apply(function: Callable[[Holders], T], file: Path) -> T:
    held, kept = pickle.loads(file.read_bytes()), file.with_suffix(".npy")
    if is_kept := kept.exists():
        held.kept[:] = np.load(kept)
    result = function(held)
    if not is_kept and not np.isnan(held.kept).all():
        with drafted(kept) as draft, draft.open("wb") as opened:
            np.save(opened, held.kept)
    return result
