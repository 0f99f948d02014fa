"""The reserve's derivatives against finite differences, and its error against a literal infinitesimal jackknife."""

from collections import Counter, defaultdict

import numpy as np
import pytest
from support.book.random_books import random_book
from support.book.running import changed, tables

SEEDS = [0, 2, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(3, 7))]


@pytest.mark.parametrize("seed", SEEDS)
def test_the_derivatives_equal_finite_differences(seed, tmp_path):
    """Each difference moves all the cells at once, by random amounts, so that a few test them all."""
    book, random, path = random_book(seed, tmp_path), np.random.default_rng(seed), tmp_path / "approved.csv"
    valued = tables(book.frame(), book.settings, "basis", "basis_effects")
    cells = valued.basis.merge(valued.basis_effects[["from", "to", "cell", "derivative"]], "left")

    def total(used):
        cells.assign(used=used).to_csv(path, index=False)
        settings = changed(book.settings, valuation={"approved_basis": str(path)})
        return tables(book.frame(), settings, "totals").totals["present_value"].iloc[-1]

    move = 0.01 * cells["used"] * random.uniform(-1, 1, len(cells)) * cells["derivative"].notna()
    parts, difference = move * cells["derivative"], (total(cells["used"] + move) - total(cells["used"] - move)) / 2
    assert parts.abs().sum() > 0
    assert parts.sum() == pytest.approx(difference, abs=1e-3 * parts.abs().sum())


@pytest.mark.parametrize("seed", SEEDS)
def test_the_error_is_the_infinitesimal_jackknife(seed, tmp_path):
    book = random_book(seed, tmp_path)
    valued, (histories, basis) = tables(book.frame(), book.settings, "totals", "basis_effects"), book.fit()
    derivative = valued.basis_effects.set_index(["from", "to", "cell"])["derivative"].to_dict()
    moves = Counter()
    for entry in (entry for entry in basis if "estimate_by" in entry.keys):
        slopes = {
            cell: d for (j, k, cell), d in derivative.items() if (j, k) == ("+".join(entry.origins), entry.target)
        }
        own = {name: entry.experience(history) for name, history in histories.items()}
        for name in own:
            up, down = (_used(entry, own, slopes, {name: 1 + change}) for change in (1e-5, -1e-5))
            moves[name] += sum(slope * (up[cell] - down[cell]) for cell, slope in slopes.items()) / 2e-5
    total = valued.totals.iloc[-1]
    assert total["se"] == pytest.approx(np.linalg.norm(list(moves.values())), rel=1e-5)
    assert total["upper"] - total["present_value"] == pytest.approx(1.959964 * total["se"])
    assert valued.basis_effects["variance_share"].sum() == pytest.approx(1)


def _used(entry, experience, cells, weights):
    """The ratios used when some policies count more or less than once. The credibility stays as it is."""
    actual, expected = defaultdict(float), defaultdict(float)
    for name, own in experience.items():
        for cell, sums in own.items():
            actual[cell] += weights.get(name, 1) * sums["actual"]
            expected[cell] += weights.get(name, 1) * sums["expected"]
    prior = 1 if entry.has_base else sum(actual.values()) / sum(expected.values())
    z = {cell: entry.row(cell)["credibility"] for cell in cells}
    return {cell: z[cell] * actual[cell] / (expected[cell] or 1) + (1 - z[cell]) * prior for cell in cells}
