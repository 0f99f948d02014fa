"""What to distrust: each doubt once, in order, and only where it bears on the headline."""

import re
from html import unescape

import pytest
from support.reports import cells, first_screen, printed

from scaledflow.assets.report.summary import distrust


def listed(reported):
    return re.findall("<li.*?>(.*?)</li>", first_screen(reported))


def failure(check, *examples, grave=False):
    segments = len({segment for segment, _ in examples} - {None})
    return {"check": check, "findings": len(examples), "segments": segments, "examples": examples, "grave": grave}


@pytest.fixture(scope="module")
def misfit(report, tmp_path_factory):
    """Of 200 annuities 100 end after a year, where the basis expects a tenth as many. One alone is seen for long."""
    folder = tmp_path_factory.mktemp("misfit")
    rows = [f"{n},2022-12-31,{'2023-12-31,dead' if n % 2 else ',active'}" for n in range(199)]
    (folder / "h.csv").write_text("\n".join(["policy,issue,exit,status", *rows, "old,2017-12-31,,active"]))
    (folder / "v.toml").write_text("""
        as_of = 2024-12-31
        data = { path = "h.csv", layout = "census" }
        model = { initial = "active", transitions = { active = ["dead"] }, term = 10 }
        payments = [{ name = "annuity", state = "active", rate = 1000 }]
        basis = [{ from = "active", to = "dead", force = 0.03 }]
        valuation = { in_force = true }
    """)
    return report(folder / "v.toml", folder / "out")


def test_a_misfit_has_its_sentence_on_the_first_screen_and_by_its_charts(misfit):
    [(message,)] = misfit.rows("""select message from findings where "check" = 'basis_fits'""")
    assert f"were {99 / (0.03 * (99 + 2 * 100 + 7)):.2f} times what the basis expects" in message
    assert first_screen(misfit).count(message) == 1
    assert re.search(f"How well the basis fits</h2>\\s*<p[^>]*>{re.escape(message)}", unescape(misfit.html))


def test_the_view_from_issue_casts_no_doubt_on_a_projection(misfit):
    [(message,)] = misfit.rows("""select message from findings where "check" = 'risk_sets_not_thin'""")
    assert message not in first_screen(misfit)
    assert message in unescape(misfit.html)
    assert printed(misfit).index(distrust.ASIDE) < printed(misfit).index(message)


def test_doubts_on_landmarks_are_ranked_by_their_stake(in_force):
    query = "select sum(abs(weight * (reserve + tail))) from unit_reserves where is_thin"
    stakes = {found["check"]: found["stake"] for found in in_force.summary["findings"]}
    assert [(pytest.approx(stakes["samples_not_thin"]),)] == in_force.rows(query)
    priced = [re.search(r"At stake: about ([\d,]+)", line) for line in listed(in_force)]
    shown = [int(match[1].replace(",", "")) if match else 0 for match in priced]
    assert shown[1] > 0
    assert shown == sorted(shown, reverse=True)
    assert not re.search(r"\bmass\b", first_screen(in_force))


def test_no_doubt_is_left_off_the_first_screen_or_stands_there_twice(in_force):
    doubts = distrust.distinct_doubts(in_force.summary)
    assert listed(in_force) == [doubt.text for doubt in doubts]
    assert len({doubt.check for doubt in doubts}) == len(doubts)


@pytest.mark.parametrize(
    ("found", "lines"),
    [
        (failure("thin", ("a", "One."), ("a", "Two.")), ["a: One. (1 more like it.)"]),
        (failure("void", ("a", "X."), ("b", "X."), grave=True), ["a: X. (1 more like it, in 2 segments in all.)"]),
        (failure("read_one_way", (None, "One."), (None, "Two.")), ["One.", "Two."]),
        (failure("thin", (None, "One.")) | {"stake": 1_234_567.8}, ["One. At stake: about 1,230,000 EUR."]),
    ],
)
def test_a_repeated_warning_takes_one_line(found, lines):
    assert [doubt.text for doubt in distrust.doubts({"findings": [found], "currency": "EUR"})] == lines


def test_a_doubt_on_the_extract_leads_until_it_is_accepted(report, tmp_path):
    rows = [f"{n},2020-12-31,{'2024-12-30,dead' if n < 2 else ',active'},{1000 + n}" for n in range(20)]
    (tmp_path / "h.csv").write_text("\n".join(["policy,issue,exit,status,sum_insured", *rows]))
    settings = """
        as_of = 2024-12-31
        data = { path = "h.csv", layout = "census" }
        model = { initial = "active", transitions = { active = ["dead"] }, term = 10 }
        payments = [{ name = "annuity", state = "active", rate = 1000 }]
        basis = [{ from = "active", to = "dead", estimate_by = [] }]
        valuation = { in_force = true, estimators = [] }
    """
    (tmp_path / "v.toml").write_text(settings)
    first, second, *_ = listed(report(tmp_path / "v.toml", tmp_path / "out"))
    assert first.startswith("The column 'sum_insured' looks like")
    assert "thin cells" in second
    (tmp_path / "v.toml").write_text(settings.replace('"census"', '"census", accept = ["no_column_passed_over"]'))
    accepted = report(tmp_path / "v.toml", tmp_path / "accepted")
    assert first not in listed(accepted)
    notes = [unescape(note) for (note,) in cells(accepted, "How the files were read")]
    assert notes[-1] == f"Accepted in the valuation file: {first}"
    assert "The delimiter is comma." in notes


def test_grave_doubts_do_not_crowd_out_the_largest_of_the_rest():
    found = [distrust.Doubt(str(n), "", grave=n < 4) for n in range(7)]
    assert distrust.foremost(found, 3) == found[:5]
