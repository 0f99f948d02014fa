"""Working arrays cut from one block."""

import numba
import numpy as np
from support.book.running import ONE_LIFE, census, changed, tables

from scaledflow.estimators import scratch
from scaledflow.estimators.scratch import flags, full, in_use, integers, release, with_scratch, zeros


@numba.njit(_nrt=False)
def sums(block, count):
    ones, kept = full(block, count, 1.0), in_use(block)
    full(block, 100, 7.0)
    release(block, kept)
    cleared, whole, marks = zeros(block, 2, 3, 4), integers(block, 3, 5), flags(block, 9)
    cleared[1, 2, 3], whole[2, 4], marks[8] = 0.5, 3, True
    return ones.sum(), cleared.sum(), whole.sum(), marks.sum()


def test_arrays_do_not_overlap_and_those_given_back_are_cleared_for_their_next_use():
    assert with_scratch(lambda block: sums(block, 11)) == (11, 0.5, 3, 1)


def test_work_that_outgrows_its_block_gives_the_same_figures_on_a_larger_one(monkeypatch):
    policies = census("policy, issue, exit, status, term", "A, 2024-06-30, , active, 1", "B, 2020-03-01, , active, 40")
    payments = [{"name": "annuity", "state": "active", "rate": "1.02 ** duration"}]
    basis = [{"from": "active", "to": "dead", "force": "0.01 * 1.1 ** duration"}]
    settings = changed(ONE_LIFE, payments=payments, basis=basis, valuation={"estimators": ["saj"], "horizon": 4})
    roomy = tables(policies, settings, "projection", "cash_flows")
    monkeypatch.setattr(scratch, "FIRST_WORDS", 16)
    tight = tables(policies, settings, "projection", "cash_flows")
    for name in ("projection", "cash_flows"):
        assert np.array_equal(getattr(tight, name)["amount"], getattr(roomy, name)["amount"])
        assert getattr(tight, name)["amount"].any()
