"""A step builds one table. Dagster shows it as an asset; the Python API runs it without Dagster."""

import hashlib
import inspect
import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from pydantic_core import to_jsonable_python

from scaledflow.assets.config.settings import Settings
from scaledflow.assets.engine.machine import installed_code, library_versions

Details = dict[str, Any]
"""Facts about a build that its table does not hold. They must survive JSON."""

Build = Callable[[Any], Details | None]
"""A function of the `Run` that builds it."""


@dataclass(frozen=True, eq=False)
class Step:
    build: Build
    group: str
    deps: Sequence["Step"] = ()
    reads: Callable[[Settings], object] = lambda _: None  # the settings that decide its table
    when: Callable[[Settings], object] = lambda _: True
    checks: Mapping[str, str] = field(default_factory=dict)  # each passes unless the build warns under its name
    kind: str = "numpy"
    watches_files: bool = False  # always built, and versioned by what it found
    exported: bool = False  # written as CSV too
    also: Sequence[str] = ()  # small tables that it fills on the way

    @property
    def name(self) -> str:
        return self.build.__name__

    @property
    def description(self) -> str:
        return inspect.getdoc(self.build) or ""

    def upstream(self, settings: Settings) -> list["Step"]:
        return [step for step in self.deps if step.when(settings)]

    def code_version(self, settings: Settings) -> str:
        """Changes with the installed code and libraries, and with the settings that this step reads."""
        return digest(installed_code(), library_versions(), self.build.__module__, self.reads(settings))


def step(group: str, **declared: Any) -> Callable[[Build], Step]:
    """Declare a step. The function's name is the table's, and its docstring says what one row is."""
    return lambda build: Step(build, group, **declared)


def digest(*parts: object) -> str:
    return hashlib.sha256(json.dumps(to_jsonable_python(parts), sort_keys=True).encode()).hexdigest()[:16]
