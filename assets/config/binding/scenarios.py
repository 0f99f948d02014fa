"""From the [[scenarios]] sections to what each changes in a projection."""

from collections.abc import Sequence

from scaledflow.assets.config.binding.names import Names
from scaledflow.assets.config.binding.own_terms import checked
from scaledflow.assets.config.book_sections import ScenarioSection
from scaledflow.assets.config.valuation_file import blamed_on
from scaledflow.assets.config.wording import wordings
from scaledflow.estimators.errors import InputError, nearest
from scaledflow.estimators.model import Model
from scaledflow.estimators.projection.scenarios import ForceChange, Scenario


def scenario(section: ScenarioSection, model: Model, names: Names) -> Scenario:
    place, jumps = f"scenario '{section.name}'", list(model.transitions)
    jumps += [(model.index(entry.to),) * 2 for entry in names.settings.basis if entry.to in entry.origin]

    def chosen(origins: Sequence[str], targets: Sequence[str]) -> frozenset[tuple[int, int]]:
        with blamed_on(place):
            left, entered = [*map(model.index, origins)], [*map(model.index, targets)]
            found = frozenset((j, k) for j, k in jumps if k in entered and (j in left if left else j != k))
            for state in sorted({*entered} - {k for _, k in found} | {*left} - {j for j, _ in found}):
                raise InputError(f"no such jump of the model has '{model.states[state]}'. Check from and to.")
        return found

    forces = [
        ForceChange(
            chosen(change.origin, change.to),
            checked("force", names.bind(change.times, f"{place}: times", "clocks")),
            checked("finite", names.bind(change.plus, f"{place}: plus", "clocks")),
            (change.on or section.on) == "probability",
        )
        for change in section.forces
    ]
    known = list(dict.fromkeys(p.name for wording in wordings(names.settings) for p in wording.payments))
    payments = []
    for stress in section.payments:
        for name in stress.name:
            if name not in known:
                raise InputError(f"{place}: there is no payment '{name}'. {nearest(name, known)}")
            payments.append((name, checked("finite", names.bind(stress.times, f"{place}: times", "clocks"))))
    if any(isinstance(change.times, float) and change.times < 0 for change in section.forces):
        raise InputError(f"{place}: times is negative, and a force cannot be. Give 0 or more.")
    if not section.at_once:
        return Scenario(forces, payments)
    return Scenario(forces, payments, chosen(section.at_once.origin, [section.at_once.to]), section.at_once.share)
