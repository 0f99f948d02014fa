"""A Dask cluster.

A task reads files and writes a file or returns sums. It keeps nothing that it cannot read again, so when a worker
dies the scheduler simply runs its tasks elsewhere.
"""

import logging
import pickle
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self, TypeVar
from uuid import uuid4

from scaledflow.assets.config.settings import Compute
from scaledflow.assets.engine.machine import installed_code
from scaledflow.estimators.errors import InputError
from scaledflow.estimators.model import Model

T = TypeVar("T")

_WAIT_SECONDS = 600
# The scheduler of local workers is a thread of the run. Watching itself would take 3% of a core from the serial part.
_SELDOM_WATCHED = {
    "distributed.admin.tick.interval": "500ms",
    "distributed.admin.system-monitor.interval": "5s",
    "distributed.admin.system-monitor.gil.enabled": False,
}
_OTHER_CODE = "A Dask worker has another version of scaledflow than this process, or none. Install the same on all."


@dataclass(frozen=True)
class RowQuery:
    """A query that treats each policy apart, so that it can run on any shard of its large tables."""

    table: str
    source: str
    text: str
    parameters: Mapping[str, Any] | None
    model: Model
    lookups: Sequence[str] = ()  # the small tables that it joins


class Cluster:
    def __init__(self, compute: Compute, folder: Path) -> None:
        """Connect to a scheduler, or start workers here. `folder` must have the same path on every worker."""
        try:
            import distributed
            from dask import config
        except ImportError:
            raise InputError('workers and scheduler need Dask. Install the extra: pip install ".[dask]"') from None
        dask: Any = distributed
        self.folder, self.memory_limit = folder.absolute(), compute.memory_limit
        self.folder.mkdir(parents=True, exist_ok=True)
        if compute.scheduler:
            try:
                self._client = dask.Client(compute.scheduler, timeout=10, set_as_default=False)
            except (OSError, ValueError) as error:
                raise InputError(f"No Dask scheduler answers at {compute.scheduler} ({error}). Start it.") from None
        else:
            loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": logging.CRITICAL}
            size = {"n_workers": compute.workers, "threads_per_worker": 1, "memory_limit": 0}
            with config.set(_SELDOM_WATCHED):
                self._client = dask.Client(set_as_default=False, local_directory=str(self.folder), **loopback, **size)
        try:
            self._await_fit_workers(compute.scheduler)
        except BaseException:
            self._client.close()
            raise
        self.threads = sum(self._client.nthreads().values()) or 1
        self.shards = compute.shards or 2 * self.threads

    def _await_fit_workers(self, scheduler: str | None) -> None:
        def code() -> str | None:  # nested, so that it travels whole to a worker that has no such function
            try:
                from scaledflow.assets.engine.machine import installed_code
            except ImportError:
                return None
            return installed_code()

        try:  # a cluster that has scaled to zero grows only once it has a task
            first = self._client.submit(code, pure=False).result(timeout=_WAIT_SECONDS)
        except TimeoutError:
            message = f"No worker joined the Dask scheduler at {scheduler} in {_WAIT_SECONDS} seconds. Start some."
            raise InputError(message) from None
        if {first, *self._client.run(code).values()} != {installed_code()}:
            raise InputError(_OTHER_CODE)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._client.close()

    def map(self, function: Callable[[Any], T], items: Sequence[Any]) -> Iterable[T]:
        """Like the built-in. A large function goes by file, once, and not through the scheduler for each task."""
        packed, parcel = pickle.dumps(function, protocol=5), self.folder / f"{uuid4().hex}.pickle"
        if len(packed) > 2**16:
            parcel.write_bytes(packed)
        try:
            sent = parcel if parcel.exists() else packed
            futures = self._client.map(_call, list(items), function=sent, code=installed_code(), pure=False)
            yield from (future.result() for future in futures)
        finally:
            parcel.unlink(missing_ok=True)


def _call(item: Any, function: Path | bytes, code: str) -> Any:
    if code != installed_code():  # a worker may join at any time
        raise InputError(_OTHER_CODE)
    return pickle.loads(function.read_bytes() if isinstance(function, Path) else function)(item)
