"""Import paths that a released manual gave, and where each leads."""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType

MODULES = {
    "scaledflow.estimators.estimate": "scaledflow.estimators.methods.estimate",
    "scaledflow.estimators.estimator": "scaledflow.estimators.methods.estimator",
    "scaledflow.estimators.registry": "scaledflow.estimators.methods.registry",
    "scaledflow.estimators.saj": "scaledflow.estimators.methods.saj",
    "scaledflow.estimators.sample": "scaledflow.estimators.samples.sample",
    "scaledflow.estimators.simulator": "scaledflow.estimators.simulation.simulator",
    "scaledflow.estimators.study": "scaledflow.estimators.simulation.study",
    "scaledflow.estimators.truth": "scaledflow.estimators.simulation.truth",
    "scaledflow.estimators.valuation": "scaledflow.estimators.reserves.cash_flows",
}
NAMES = {"project": "expected_flows", "Projection": "CashFlows"}


class _Forwarder:
    """Finds and loads an old path, as a module that holds the names of the new one."""

    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MODULES else None  # type: ignore[arg-type]  # importlib.abc is slow

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        names = vars(import_module(MODULES[module.__name__]))
        vars(module).update({name: value for name, value in names.items() if not name.startswith("__")})
        vars(module).update({old: names[new] for old, new in NAMES.items() if new in names})


def install() -> None:
    sys.meta_path.append(_Forwarder())
