"""The JavaScript that draws the charts, to put inside the page."""

import os
from contextlib import suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path
from uuid import uuid4


@cache
def bundle() -> str:
    """Vega and Vega-Lite in one script. It takes seconds to make, so it is kept where Numba keeps its compiled code."""
    name = f"vega-{version('vl-convert-python')}.js"
    user_cache = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))  # noqa: PTH111 (no home: no error)
    places = [Path(__file__).parent / "__pycache__" / name, user_cache / "scaledflow" / name]
    for path in places:
        with suppress(OSError):
            return path.read_text(encoding="utf-8")
    import vl_convert

    script: str = vl_convert.javascript_bundle()  # type: ignore[call-arg]  # its stub lacks the default
    script = script.replace("</script", r"<\/script")
    for path in places:
        with suppress(OSError):
            _keep(script, path)
            break
    return script


def _keep(script: str, path: Path) -> None:
    """Whole or not at all, since two runs may do this at once."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_suffix(f".{uuid4().hex}")
    try:
        partial.write_text(script, encoding="utf-8")
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
