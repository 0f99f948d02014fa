"""Take the reference's policies and a valuation's keys to the estimators' own arrays, with no SQL between."""

from math import inf

import numpy as np
from hypothesis import strategies

from scaledflow.assets.config.settings import Settings
from scaledflow.assets.config.valuation_file import parse
from scaledflow.assets.config.wording import Wording, build_contract
from scaledflow.estimators.contracts.discount import Curve
from scaledflow.estimators.methods.estimator import Options
from scaledflow.estimators.methods.registry import ESTIMATORS
from scaledflow.estimators.model import Model
from scaledflow.estimators.reserves.cash_flows import UNDISCOUNTED, expected_flows, horizon_of
from scaledflow.estimators.samples.sample import Shard
from scaledflow.estimators.samples.spells import LAST, NONE, Spells
from support import contracts
from support.layouts import Event, Policy
from support.paths import Path
from support.portfolios import random_policies

_TYPES = (np.int64, float, np.int16, float, np.int16, np.int16, np.int16, float, float, float)


def portfolios(settings, habits, most=8):
    randoms = strategies.randoms(use_true_random=True)
    return strategies.builds(
        random_policies,
        randoms,
        strategies.integers(1, most),
        strategies.just(settings["model"]),
        strategies.just(habits),
    )


def policy(*events, size=1):
    """From (time, state) or (time, state, factor)."""
    return Policy("", [Event(*event) for event in events], size)


class Product:
    """The product's objects for one valuation's keys."""

    def __init__(self, settings, tables=None):
        self.settings, parsed = settings, parse(Settings, settings)
        self.model = Model.of(parsed.model.initial, parsed.model.transitions, parsed.model.scaled_states)
        self.contract = build_contract(Wording.of(parsed), self.model, tables or {}, 100)
        forces = {
            self.model.index(state): tuple((piece.after, piece.force) for piece in pieces)
            for state, pieces in parsed.forward.force.items()
        }
        section = parsed.valuation
        self.options = Options(section.draws, section.seed, section.epsilon, forces)
        self.curve, self.horizon = Curve.flat(section.interest or 0), section.horizon

    def sample(self, policies):
        contract, rows = contracts.Contract.of(self.settings), []
        for number, one in enumerate(policies):
            for stretch in Path(one, contract).stretches:
                rows += [(number, *spell[:6], one.size, *spell[6:]) for spell in self._spells(stretch)]
        columns = zip(*rows, strict=True)
        return Shard(self.model, Spells(*map(np.array, columns, _TYPES)))

    def _spells(self, stretch):
        index, (step, *jumps) = self.model.index, stretch.steps
        moment = step.time, LAST if step.time else 0
        for jump in jumps:
            stop = jump.time, moment[1] + 1 if jump.time == moment[0] else 1
            yield *moment, *stop, index(step.state), index(jump.state), step.factor, jump.factor
            step, moment = jump, stop
        if stretch.stop < inf:
            yield *moment, stretch.stop, LAST, index(step.state), NONE, step.factor, step.factor

    def fit(self, sample, estimator="saj"):
        return ESTIMATORS[estimator].fit(sample, self.options)

    def project(self, sample, estimator="saj", grid=None):
        """On a grid, or at the horizon alone."""
        estimate = self.fit(sample, estimator)
        grid = [horizon_of(estimate, self.model, self.horizon)] if grid is None else grid
        curve = UNDISCOUNTED if estimator == "forward" else self.curve
        return expected_flows(estimate, self.contract, [curve], np.array(grid, float))

    def occupation(self, policies, time, estimator="saj"):
        held = self.project(self.sample(policies), estimator, [time]).occupation[0]
        return {state: mass for state, mass in zip(self.model.states, held, strict=True) if mass}

    def assert_equals(self, reference, policies, estimator="saj", start=0, state="active"):
        """The horizon, and then the occupation, each payment's value, the due and the tail there."""
        valued = reference.value(start, state)
        horizon, projection = (
            valued.horizon,
            self.project(self.sample(policies).landmark(start, self.model.index(state)), estimator),
        )
        assert projection.horizon == horizon
        if valued.defined and valued.policies:
            end = valued.at[horizon]
            expected = [end.present_value.get(payment.name, 0) for payment in self.contract.payments]
            np.testing.assert_allclose(projection.occupation[0], [end.p[j] for j in self.model.states], 1e-9, 1e-12)
            np.testing.assert_allclose(projection.accumulated[0, 0], expected, 1e-8, 1e-7)
            np.testing.assert_allclose([projection.due, projection.tail[0]], [valued.due, valued.tail], 1e-8, 1e-7)
