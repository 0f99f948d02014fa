"""Expected cash flows and reserves from raw policy histories. docs/python-api.md describes these names."""

from importlib import import_module
from typing import TYPE_CHECKING

from scaledflow import _moved

__all__ = ["InputError", "Results", "ValuationWarning", "__version__", "simulate", "value"]

_moved.install()

if TYPE_CHECKING:
    from scaledflow.assets.api import InputError, Results, ValuationWarning, simulate, value

    __version__: str
else:

    def __getattr__(name: str) -> object:
        """The API loads pandas, DuckDB and Numba, and `scaledflow --help` must not wait for them."""
        if name == "__version__":
            return import_module("importlib.metadata").version("scaledflow")
        if name in __all__:
            return getattr(import_module("scaledflow.assets.api"), name)
        raise AttributeError(f"module 'scaledflow' has no attribute '{name}'")

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
