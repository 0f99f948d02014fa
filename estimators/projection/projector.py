"""Project policies on a basis, on all cores, with steps as short as their formulas need."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from scaledflow.estimators.arrays import Floats, Ints, Map
from scaledflow.estimators.basis.entries import Basis
from scaledflow.estimators.contracts.discount import Curve
from scaledflow.estimators.contracts.payment_grid import as_fraction
from scaledflow.estimators.formulas.columns import PolicyColumns
from scaledflow.estimators.formulas.machine import Machine
from scaledflow.estimators.formulas.program import running, value_of
from scaledflow.estimators.projection.adding_up import DISCOUNTS_A_YEAR
from scaledflow.estimators.projection.code import WATCHES, Compiled, Watch, compile_projection
from scaledflow.estimators.projection.course import MOMENT
from scaledflow.estimators.projection.kernel import ENDLESS, Grid, Holdings, Sums, project_policies
from scaledflow.estimators.projection.scenarios import Scenario
from scaledflow.estimators.projection.spread import spread
from scaledflow.estimators.terms.along import Stretches
from scaledflow.estimators.terms.contract import OwnContract
from scaledflow.estimators.terms.screening import why
from scaledflow.estimators.terms.technical import alike_together

STEPS_A_YEAR = (12, 24, 48, 96, 192)
TOLERANCE, PERIOD_TOLERANCE = 6e-5, 6e-4
"""Of a policy's gross present value, and of a payment's figure for a period."""

_POLICIES_A_TASK, _TASKS_AT_ONCE = 4096, 64
_ENDLESS = "it would go round a cycle of states thousands of times, since the forces on that cycle are huge"


class Projection(NamedTuple):
    """The arrays of `Sums`, with the policies in the order given."""

    times: Floats  # (periods,): the end of each, in years from the start
    end: Floats  # (policies,): the duration up to which each was projected
    reserves: Floats
    values: Floats
    watched: Floats
    technical: Floats
    flows: Floats
    run_off: Floats
    derivatives: Floats
    faults: dict[int, str]  # by the place of each policy with a formula that has no value; its figures are wrong

    @property
    def gross(self) -> Floats:
        """Each policy's present values of the payments without their signs, added up."""
        return np.asarray(np.abs(self.values).sum(axis=1))


@dataclass(frozen=True)
class Projector:
    """One way to project. The first curve gives the present values by period, and the derivatives."""

    contract: OwnContract
    basis: Basis
    curves: Sequence[Curve]
    step: float = 1.0  # of the periods, in years
    per_year: int = STEPS_A_YEAR[0]
    scenario: Scenario = field(default_factory=Scenario)
    watches: Sequence[Watch] | None = None
    with_derivatives: bool = False
    map: Map = map

    def project(self, policies: PolicyColumns, held: Holdings, groups: int = 1) -> Projection:
        """The value of all that falls due after each policy's `now`, up to the end of its contract or its `until`.

        With no `groups` it adds up nothing by period, which saves time.
        """
        end = np.maximum(np.minimum(held.until, value_of(self.contract.end, policies[held.policy])), held.now)
        years, exact = float((end - held.now).max(initial=0.0)), as_fraction(self.step)
        times = np.arange(1.0, max(math.ceil(years / self.step - 1e-9), 1) + 2) * exact.numerator / exact.denominator
        points = np.arange(int(years * DISCOUNTS_A_YEAR) + 3) / DISCOUNTS_A_YEAR
        grid = Grid(times, np.exp([curve.log_discount(points) for curve in self.curves]), float(self.per_year))
        compiled = compile_projection(
            self.contract, self.basis, self.scenario, self.watches or (), self.with_derivatives
        )

        alike = alike_together(compiled.program, compiled.code.technical, policies[held.policy])
        order = np.lexsort((alike, held.group)) if groups else np.argsort(alike, kind="stable")
        tasks = [order[first : first + _POLICIES_A_TASK] for first in range(0, len(order), _POLICIES_A_TASK)]
        whole = self._zeros(len(order), groups, len(times))
        until = end
        # A jump at once on the last date decides who gets its sums, but none counts at the term.
        if compiled.may_be_prompt:
            until = end + MOMENT * (
                (held.now < end) & (end + MOMENT < value_of(self.contract.term, policies[held.policy]))
            )
        work = partial(self._task, compiled, policies, held._replace(until=until), grid, groups > 0)
        for first in range(0, len(tasks), _TASKS_AT_ONCE):  # added in one order, whatever the number of threads
            some = tasks[first : first + _TASKS_AT_ONCE]
            for chosen, sums in zip(some, self.map(work, some), strict=True):
                for into, part in zip(whole[:5], sums[:5], strict=True):
                    into[chosen] = part
                for into, part in zip(whole[5:], sums[5:], strict=True):
                    into[held.group[chosen[0]] :][: len(part)] += part
        *by_policy, faults, flows, run_off, derivatives = whole
        flows[:, :, -2] += flows[:, :, -1]  # rounding may put an instant in the spare period
        explained = self._explain(compiled, policies, held.policy, faults)
        return Projection._make(
            (times[:-1], end, *by_policy, flows[:, :, :-1], run_off[:, :, :-1], derivatives, explained)
        )

    def refined(self, policies: PolicyColumns, held: Holdings, is_spread: bool = False) -> tuple["Projector", float]:
        """With its steps halved until that changes little, and the error left over the gross value.

        It tries a `spread` of the policies, unless they are one already.
        """
        tried = held if is_spread else held.some(spread(policies, held))
        tried = tried._replace(group=np.zeros(len(tried.group), np.int64))
        plain = replace(self, curves=self.curves[:1], watches=None, with_derivatives=False)
        coarse, error = plain.project(policies, tried), 0.0
        for per_year in STEPS_A_YEAR[STEPS_A_YEAR.index(self.per_year) : -1]:
            fine = replace(plain, per_year=2 * per_year).project(policies, tried)
            gap = np.abs(coarse.reserves - fine.reserves)[:, 0]
            error = float(np.divide(gap, fine.gross, out=0 * gap, where=fine.gross > 0).max(initial=0.0))
            amounts = np.abs(fine.flows[..., 0])
            allowed = PERIOD_TOLERANCE * np.maximum(amounts, 0.05 * amounts.max(axis=2, keepdims=True))
            if error <= TOLERANCE and (np.abs(coarse.flows - fine.flows)[..., 0] <= allowed + 1e-300).all():
                return replace(self, per_year=per_year), error * 4 / 3
            coarse = fine
        return replace(self, per_year=STEPS_A_YEAR[-1]), error

    def _zeros(self, policies: int, groups: int, periods: int) -> Sums:
        contract, watches = self.contract, 0 if self.watches is None else WATCHES
        by_policy = ((policies, width) for width in (len(self.curves), len(contract.payments), watches, 2, 3))
        by_group = (groups, len(contract.payments), periods, 2), (groups, len(contract.model.states), periods + 1, 2)
        return Sums._make(
            np.zeros(shape) for shape in (*by_policy, *by_group, (groups, len(self.basis.used) * self.with_derivatives))
        )

    def _task(
        self, compiled: Compiled, policies: PolicyColumns, held: Holdings, grid: Grid, by_group: bool, chosen: Ints
    ) -> Sums:
        own = Holdings._make(np.array(c, np.int64 if c.dtype.kind == "i" else float) for c in held.some(chosen))
        own = own._replace(group=own.group - own.group[0])
        fixed = compiled.program.own(policies[own.policy])

        def work(machine: Machine) -> Sums:
            sums = self._zeros(len(chosen), int(own.group[-1] + 1) * by_group, len(grid.periods))
            project_policies(machine, compiled.code, fixed, own, grid, sums)
            return sums

        return running(compiled.program.machine(), work)

    def _explain(self, compiled: Compiled, policies: PolicyColumns, policy: Ints, faults: Floats) -> dict[int, str]:
        found: dict[int, str] = {}
        for formula in np.unique(faults[~np.isnan(faults[:, 0]), 0]).astype(int).tolist():
            chosen = np.flatnonzero(faults[:, 0] == formula)
            if formula == ENDLESS:
                found |= dict.fromkeys(chosen.tolist(), _ENDLESS)
                continue
            points = Stretches(policy[chosen], faults[chosen, 1], faults[chosen, 1], faults[chosen, 2])
            found |= zip(chosen.tolist(), why(compiled.trees[formula], self.contract, policies, points), strict=True)
        return found
