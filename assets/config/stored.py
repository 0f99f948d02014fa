"""The settings of a published run, from its manifest."""

from collections.abc import Mapping
from typing import Any

from scaledflow.assets.config.settings import Settings
from scaledflow.assets.config.valuation_file import parse


def stored_settings(manifest: Mapping[str, Any]) -> Settings:
    return parse(Settings, _given(manifest["settings"]))


def _given(value: Any) -> Any:
    """A manifest has null for a key that the valuation file left out."""
    if isinstance(value, dict):
        return {key: _given(item) for key, item in value.items() if item is not None}
    return [_given(item) for item in value] if isinstance(value, list) else value
