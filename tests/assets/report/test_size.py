"""The page stays under 5 MB, and says what it leaves out."""

import json
import re
from itertools import combinations, permutations

import pytest

from scaledflow.assets.report.page.diagram import diagram
from scaledflow.estimators.model import Model


def portfolio(folder, segments, step, payments, states=3, label="book"):
    names = [f"s{j}" for j in range(states)]
    rows = ["policy,time,state,book"]
    for n in range(3 * segments):
        path = (0, "s0"), (1 + n % 7, names[1 + n % (states - 2)]), (10, names[-1])
        rows += [f"{n},{time},{state},{n % segments} {label}" for time, state in path]
    (folder / "h.csv").write_text("\n".join(rows) + "\n")
    moves = ", ".join(f"{j} = {json.dumps([k for k in names if k != j])}" for j in names[:-1])
    paid = "".join(f'[[payments]]\nname = "{n} {label}"\nstate = "s0"\nrate = {n + 1}\n' for n in range(payments))
    (folder / "v.toml").write_text(f"""
        data = {{ path = "h.csv", layout = "events" }}
        model = {{ initial = "s0", transitions = {{ {moves} }} }}
        valuation = {{ segment_by = ["book"], step = {step}, standard_errors = false }}
        {paid}
    """)
    return folder / "v.toml"


def assert_small(reported):
    assert (reported.folder / "report.html").stat().st_size < 5_000_000
    assert len(json.dumps(reported.summary)) < 30_000


def test_a_fine_grid_is_thinned_and_its_bars_still_add_up(report, tmp_path):
    reported = report(portfolio(tmp_path, segments=1, step=0.00101, payments=9), tmp_path / "out")
    assert_small(reported)
    assert "every step is in cash_flows.csv" in reported.html
    spec = json.loads(re.search('Expected in each period.*?json">(.*?)</script>', reported.html, re.DOTALL)[1])
    bars = [layer["data"]["values"][0] for layer in spec["layer"]]
    [(total,)] = reported.rows("select sum(amount) from cash_flows where payment = 'total'")
    assert bars[-1]["name"] == "3 other payments"
    assert sum(sum(bar["value"]) for bar in bars) == pytest.approx(total, rel=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize(
    "shape",
    [
        {"segments": 55, "step": 0.08, "payments": 7, "label": "<&>" * 100},
        {"segments": 1000, "step": 1, "payments": 3},
        {"segments": 60, "step": 1, "payments": 100, "states": 50, "label": "&" * 500},
    ],
)
def test_many_segments_stay_within_the_bound(report, tmp_path, shape):
    reported = report(portfolio(tmp_path, **shape), tmp_path / "out")
    assert_small(reported)
    shown = reported.html.count('<div class="segment"')
    assert f"Only the {shown} largest of {shape['segments']:,} segments have charts" in reported.html


@pytest.mark.parametrize("count", [2, 3, 4, 5, 6, 7, 12, 30])
def test_no_two_states_of_a_diagram_overlap(count):
    pairs = tuple(permutations(range(count), 2))
    drawn = diagram(Model(tuple(map(str, range(count))), pairs), dict.fromkeys(pairs, 1))
    for one, other in combinations(drawn.boxes, 2):
        gap = one.centre - other.centre
        assert abs(gap.real) > drawn.box.real or abs(gap.imag) > drawn.box.imag
