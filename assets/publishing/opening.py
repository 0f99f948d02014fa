"""Does a published movement still open at the figure that its previous date publishes?"""

import math
from collections.abc import Iterator
from pathlib import Path

from scaledflow.assets.publishing.manifest import Manifest, read_manifest
from scaledflow.assets.report.summary.headline import total
from scaledflow.assets.report.summary.words import amount

DATED_FOLDERS = "[0-9][0-9][0-9][0-9]-??-??"


def previous_manifest(folder: Path, manifest: Manifest) -> Manifest | None:
    """What is published today for the date that a folder's movement starts from, if that can be found."""
    if not manifest.get("previous"):
        return None
    places = [*(manifest.get("previous_folder") or {}).values(), f"../{manifest['previous']}"]
    found = (read_manifest((folder.resolve() / place).resolve()) for place in places)
    return next((other for other in found if other and other["as_of"] == manifest["previous"]), None)


def outdated_opening(folder: Path, manifest: Manifest) -> str | None:
    """How the opening differs from the previous date's closing, if it does.

    Figures are compared and not files, since valuing a date again changes its warehouse and none of its figures.
    """
    previous, moved = previous_manifest(folder, manifest), manifest["summary"]["movement"]
    if not (previous and previous["summary"]["scope"] == manifest["summary"]["scope"] == "in force"):
        return None
    if not moved:  # it can be had now, unless it was tried with that date's warehouse
        late = f"lacks an opening, since {manifest['previous']} was published only later"
        return None if manifest.get("previous_warehouse") else late
    opening, closing = moved["steps"][0], previous["summary"]["headline"]
    pairs = [(opening[name] or 0, closing[name] or 0) for name in ("policies", "reserve", "tail")]
    if all(math.isclose(*pair, rel_tol=1e-11) for pair in pairs):
        return None
    then, now = (f"{amount(total(row))} for {row['policies']:,} policies" for row in (opening, closing))
    return f"opens at {then}, but {manifest['previous']} now closes at {now}"


def outdated_dates(out: Path) -> Iterator[tuple[str, str]]:
    """The dates published under a folder whose opening is out of date, each with how."""
    for folder in sorted(out.glob(DATED_FOLDERS)):
        if (manifest := read_manifest(folder)) and (how := outdated_opening(folder, manifest)):
            yield folder.name, how
