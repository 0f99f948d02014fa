"""Replace several files at a URL as one change, where there are no locks and no renames of folders.

All are first uploaded to a hidden place. One small file, the plan, then commits the change, and they are moved into
place within the store. Whoever finds a plan carries it out, so a change that was cut off there is completed.
"""

import json
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from uuid import uuid4

from scaledflow.assets.remote.store import Store
from scaledflow.estimators.errors import TransientError

_PLAN, _UPLOADS = ".scaledflow/plan.json", ".scaledflow/uploads"
_ABANDONED_SECONDS = 86_400


def replace_files(
    store: Store, root: str, files: Mapping[str, Path], removed: Sequence[str], is_as_found: Callable[[], bool]
) -> None:
    """Names count from `root`, and the files arrive in their order."""
    upload = f"{_UPLOADS}/{int(time.time())}-{uuid4().hex}"
    plan = {"upload": upload, "files": list(files), "removed": list(removed)}
    try:
        for number, path in enumerate(files.values()):
            store.put(path, f"{root}/{upload}/{number}")
        complete_pending(store, root)
        is_free = is_as_found()
    except TransientError as error:
        raise TransientError(f"{error} The last outputs are as they were.") from None
    if not (is_free and store.create(f"{root}/{_PLAN}", json.dumps(plan).encode())):
        store.remove(f"{root}/{upload}", recursive=True)
        raise TransientError(f"Another run has just written to {root}. Run again.")
    try:
        _carry_out(store, root, plan)
    except TransientError as error:
        raise TransientError(f"{error} The new outputs are uploaded. The next command puts them in place.") from None
    for name in store.listing(f"{root}/{_UPLOADS}")[1]:
        if (began := name.partition("-")[0]).isdigit() and time.time() - int(began) > _ABANDONED_SECONDS:
            store.remove(f"{root}/{_UPLOADS}/{name}", recursive=True)


def complete_pending(store: Store, root: str) -> None:
    with TemporaryDirectory() as folder:
        if store.get(f"{root}/{_PLAN}", path := Path(folder) / "plan"):
            _carry_out(store, root, json.loads(path.read_bytes()))


def _carry_out(store: Store, root: str, plan: Mapping[str, Any]) -> None:
    for name in plan["removed"]:
        store.remove(f"{root}/{name}")
    for number, name in enumerate(plan["files"]):
        store.move(f"{root}/{plan['upload']}/{number}", f"{root}/{name}")
    store.remove(f"{root}/{_PLAN}")
    store.remove(f"{root}/{plan['upload']}", recursive=True)
