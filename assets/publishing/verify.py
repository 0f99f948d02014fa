"""Do a published folder's inputs and outputs still match its manifest?"""

from contextlib import suppress
from datetime import date
from pathlib import Path
from typing import NamedTuple

from scaledflow.assets.config.stored import stored_settings
from scaledflow.assets.config.valuation_file import Valuation
from scaledflow.assets.publishing.inputs import difference, on_disk, remote_hashes, remote_inputs, unread
from scaledflow.assets.publishing.manifest import MANIFEST, RECIPE, Manifest, require_manifest
from scaledflow.assets.publishing.opening import outdated_opening, previous_manifest
from scaledflow.assets.remote.addresses import is_url
from scaledflow.assets.remote.copies import Record
from scaledflow.assets.storage import safe_write
from scaledflow.estimators.errors import InputError


class Verdict(NamedTuple):
    role: str  # input or output
    name: str
    fault: str | None


def verify(folder: Path, home: Path | None = None) -> list[Verdict]:
    """A verdict for each file. `home` is the valuation file's folder, if that has moved."""
    manifest = require_manifest(folder)
    home = home or _home(folder, manifest)
    local = on_disk([*manifest["inputs"], *manifest.get("previous_inputs", ())])
    listed = {MANIFEST, *(record["name"] for record in manifest["outputs"])}
    strays = [name for name in safe_write.made_by(folder, RECIPE) if name not in listed]
    verdicts = [
        *(Verdict("input", file["name"], difference(home / file["name"], file)) for file in local),
        *_remote_verdicts(home, manifest),
        *(Verdict("input", path.name, "is new, and was not read") for path in _new_histories(home, manifest)),
        *(Verdict("output", file["name"], difference(folder / file["name"], file)) for file in manifest["outputs"]),
        *(
            Verdict("output", file["name"], difference(folder / file["name"], file))
            for file in _tables(folder, manifest)
        ),
        *(Verdict("output", name, "is from another run") for name in strays),
    ]
    outdated = outdated_opening(folder, manifest)
    if outdated or (manifest["summary"]["movement"] and previous_manifest(folder, manifest)):
        verdicts.append(Verdict("input", f"The movement from {manifest['previous']}", outdated))
    if safe_write.was_edited(folder, MANIFEST):
        verdicts.append(Verdict("output", MANIFEST, "has changed"))
    return verdicts


def _remote_verdicts(home: Path, manifest: Manifest) -> list[Verdict]:
    """Each is fetched again, as the run asked for it. A server that is out of reach is an error, and no verdict."""
    read = {file["name"]: file["sha256"] for file in manifest["inputs"] if is_url(file["name"])}
    if not read:
        return []
    valuation, now, verdicts = Valuation(stored_settings(manifest), home), dict[str, str](), []
    for remote in remote_inputs(valuation):
        try:
            now |= remote_hashes(valuation, [remote])
        except InputError as error:
            verdicts.append(Verdict("input", "Cannot be compared:", str(error)))
    for name in read | now:
        fault = "is new, and was not read" if name not in read else "has changed" if name in now else "was not found"
        verdicts.append(Verdict("input", name, None if read.get(name) == now.get(name) else fault))
    return verdicts


def _tables(folder: Path, manifest: Manifest) -> list[Record]:
    """The Parquet files that are still with the folder. It is whole without them, and may be archived so."""
    in_place = folder.resolve().name == manifest["as_of"]
    tables = (file for file in manifest.get("tables", ()) if in_place or not file["name"].startswith("../"))
    return [file for file in tables if (folder / file["name"]).exists()]


def _home(folder: Path, manifest: Manifest) -> Path:
    """The inputs have either moved along with the outputs or stayed where they were."""
    places, valuation_file = manifest["input_folder"], manifest["inputs"][0]["name"]
    alongside: Path = (folder.resolve() / places["relative"]).resolve()
    return alongside if (alongside / valuation_file).is_file() else Path(places["absolute"])


def _new_histories(home: Path, manifest: Manifest) -> list[Path]:
    as_of = date.fromisoformat(manifest["as_of"]) if manifest["as_of"] else None
    with suppress(InputError):  # the valuation file has its own verdict
        valuation = Valuation.load(home / manifest["inputs"][0]["name"]).at(as_of)
        return unread(valuation, manifest["inputs"])
    return []
