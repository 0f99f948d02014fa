"""The model-free view, moment by moment and policy by policy, for one contract in which each has its own terms."""

import math
from dataclasses import replace
from itertools import pairwise

import numpy as np

from scaledflow.estimators.formulas.columns import PolicyColumns
from scaledflow.estimators.formulas.tree import DURATION, IN_STATE, ONE, ZERO, call, column, number
from scaledflow.estimators.model import Model
from scaledflow.estimators.model_free.holders import Holders
from scaledflow.estimators.model_free.payer import Payer
from scaledflow.estimators.samples.sample import Shard
from scaledflow.estimators.samples.spells import LAST, NONE
from scaledflow.estimators.terms.contract import JUMP, LUMP, RATE, OwnContract, OwnPayment

MODEL = Model(("active", "free", "lapsed", "dead", "ended"), ((0, 1), (0, 2), (0, 3), (1, 0), (1, 2), (1, 3)), (1,))
ACTIVE, FREE, LAPSED, DEAD, ENDED = range(5)
BOTH, OWN, TERM = (ACTIVE, FREE), column("own"), column("term")
PAYMENTS = (
    OwnPayment("premium", LUMP, OWN * -1, ZERO, (ACTIVE,), per_year=number(2), in_advance=True),
    OwnPayment("maturity", LUMP, OWN * 9, ZERO, BOTH, start=TERM),
    OwnPayment("pension", RATE, OWN * IN_STATE, ZERO, (FREE,), start=OWN / 3),
    OwnPayment("expenses", RATE, call("exp", DURATION / 10), ZERO, BOTH, scaled=False),
    OwnPayment("death", JUMP, OWN + DURATION, ZERO, jumps=((ACTIVE, DEAD), (FREE, DEAD))),
    OwnPayment("widow", RATE, OWN / (IN_STATE + 1), ZERO, (DEAD,)),
    OwnPayment("letter", LUMP, OWN, ZERO, (LAPSED,), per_year=ONE, scaled=False),
    OwnPayment("gift", LUMP, number(2), ZERO, BOTH, per_year=ONE, in_advance=True),
)
CONTRACT = OwnContract(MODEL, PAYMENTS, "recorded", TERM)
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)


def holders(spells, contract, **columns):
    """A spell that reaches its policy's term ends there, with a jump to ENDED."""
    if "term" in columns:
        spells = spells[spells.start < columns["term"][spells.policy]]
        term = columns["term"][spells.policy]
        ends = spells.stop >= term
        spells = replace(
            spells,
            stop=np.minimum(spells.stop, term),
            stop_step=np.where(ends, np.int16(LAST - 1), spells.stop_step),
            target=np.where(ends, np.int16(ENDED), spells.target),
            factor_after=np.where(ends, spells.factor, spells.factor_after),
        )
    entered = spells.start.copy()
    for n in np.flatnonzero(~spells.first & (spells.state == np.roll(spells.state, 1))):
        entered[n] = entered[n - 1]
    policies = PolicyColumns(int(spells.policy.max()) + 1, columns, {})
    return Holders(Payer(contract, policies), Shard(contract.model, spells), spells.policy, entered)


def _between(state, own, term, entered, a, b, discount):
    """What a stay pays on (a, b), and in arrears at b. With `own` None, only what all policies share."""
    found = np.zeros(len(PAYMENTS))

    def integral(rate, first=0.0):
        low, high = max(a, first), min(b, term)
        t = (low + high) / 2 + (high - low) / 2 * _NODES
        return (high - low) / 2 * _WEIGHTS @ (rate(t) * discount(t)) if low < high else 0.0

    if state in BOTH:
        found[3] = integral(lambda t: np.exp(t / 10))
    if own is not None:
        found[1] = 9 * own * discount(b) * (state in BOTH and b == term)
        found[2] = integral(lambda t: own * (t - entered), own / 3) if state == FREE else 0
        found[5] = integral(lambda t: own / (t - entered + 1)) if state == DEAD else 0
        found[6] = own * discount(b) * (state == LAPSED and b % 1 == 0 and b <= term)
    return found


def _in_advance(state, own, term, t):
    found = np.zeros(len(PAYMENTS))
    found[0] = -(own or 0) * (state == ACTIVE and t % 0.5 == 0 and t < term)
    found[7] = 2 * (state in BOTH and t % 1 == 0 and t < term)
    return found


def literal(given, grid, interest=0.0, copies=None):
    """What has accumulated at each grid time, shape (grid, payments), and what is due. `copies` weighs policies."""
    sample, columns, start = given.sample, given.payer.policies.numbers, given.sample.start
    s, longest = sample.spells, columns["term"][(given.whole or given).own].max()
    own, term, w = columns["own"][given.own], columns["term"][given.own], np.ones(len(s))
    w = w if copies is None else copies[s.owner]
    mean = np.average((s.size if sample.from_issue else s.size * s.factor)[s.first], weights=w[s.first])
    scaled = np.array([payment.scaled for payment in PAYMENTS])
    times = sorted(t for t in {start, *grid, *s.start, *s.stop, *np.arange(0, 99, 0.5)} if start <= t <= grid[-1])
    total = np.zeros((len(times) + 1, len(PAYMENTS)))

    def discount(t):
        return (1 + interest) ** (start - t)

    for h, h_after, counts in (
        (s.size * s.factor, s.size * s.factor_after, scaled),
        (1, 1, ~scaled / (mean or math.inf)),
    ):
        h, h_after, mass, absorbed = h * w, h_after * w, np.eye(5)[sample.state], []

        def at_risk(t, step):
            began = (s.start < t) | ((s.start == t) & (s.start_step < step))
            return np.flatnonzero(began & ((s.stop > t) | ((s.stop == t) & (s.stop_step >= step))))

        def stays(t, h=h, mass=mass, absorbed=absorbed):
            """Where the mass is just after a time: (mass, state, own, term, entered)."""
            yield from absorbed
            for j in BOTH:
                there = [i for i in at_risk(t, LAST + 1) if s.state[i] == j]
                if h[there].sum():
                    yield from ((mass[j] * h[i] / h[there].sum(), j, own[i], term[i], given.entered[i]) for i in there)
                else:
                    yield mass[j], j, None, longest, None

        for n, (before, t) in enumerate(pairwise([start, *times])):
            if n:
                total[n] += counts * sum(m * _between(*stay, before, t, discount) for m, *stay in stays(before))
            for step in sorted(set(s.stop_step[(s.stop == t) & (s.target != NONE)].tolist())):
                there, held = at_risk(t, step), mass.copy()
                for i in (i for i in there if (s.stop[i], s.stop_step[i]) == (t, step) and s.target[i] != NONE):
                    risk = h[there][s.state[there] == s.state[i]].sum()
                    share = held[s.state[i]] / risk if risk else 0.0
                    mass[s.state[i]] -= share * h[i]
                    mass[s.target[i]] += share * h_after[i]
                    total[n, 4] += counts[4] * share * h_after[i] * (own[i] + t) * discount(t) * (s.target[i] == DEAD)
                    if s.target[i] not in BOTH:
                        absorbed.append((share * h_after[i], s.target[i], own[i], term[i], t))
            total[n or -1] += counts * discount(t) * sum(m * _in_advance(*stay[:3], t) for m, *stay in stays(t))
    return np.cumsum(total[:-1], axis=0)[np.searchsorted(times, grid)], total[-1].sum()


def literal_errors(given, grid, interest=0.0):
    """By central differences in each policy's weight. Shape (grid, payments + 1), the total last."""
    nudges = 1e-5 * np.eye(given.sample.spells.policies)
    up, down = (np.array([literal(given, grid, interest, 1 + side * e)[0] for e in nudges]) for side in (1, -1))
    slopes = (up - down) / 2e-5
    return np.sqrt((np.dstack([slopes, slopes.sum(axis=2)]) ** 2).sum(axis=0))
