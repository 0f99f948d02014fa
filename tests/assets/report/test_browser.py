"""The page in Chromium. The fixture `opened` holds that it logs nothing and requests nothing."""

import pytest

# For each chart in view: its title, and the length of the lines and outlines that it draws from data.
DRAWN = """() => [...document.querySelectorAll(".chart")].filter((chart) => chart.clientWidth).map((chart) => [
    chart.parentElement.querySelector("h3").textContent,
    [...chart.querySelectorAll(".role-mark:is(.mark-line, .mark-rect, .mark-rule) > *")]
        .reduce((sum, mark) => sum + mark.getTotalLength(), 0),
])"""


def drawn(page):
    return {title for title, length in page.evaluate(DRAWN) if length > 20}


def test_every_chart_from_issue_is_drawn(opened, at_issue):
    with opened(at_issue) as page:
        assert drawn(page) == {
            *("Expected in each period", "Accumulated total", "Estimators compared", "By duration and state"),
            *("Occupation", "Numbers at risk", "Forward interest", "Forward transition rates"),
        }


@pytest.mark.parametrize("width", [1200, 390])
def test_the_first_screen_answers_and_the_movement_is_drawn(opened, in_force, width):
    with opened(in_force, width) as page:
        assert drawn(page) >= {"Movement since 2023-12-31", "The reserve over all dates", "By year of issue"}
        first = page.locator("#distrust li").first.bounding_box()
        assert first["y"] + first["height"] < 800
        assert page.evaluate("document.documentElement.scrollWidth") == width


@pytest.mark.parametrize("width", [1200, 390])
def test_every_chart_of_a_book_is_drawn(opened, on_basis, width):
    with opened(on_basis, width) as page:
        assert drawn(page) >= {
            *("Cash flows by calendar year", "Policies in force", "The reserve at future dates", "active → surrender"),
            *("If a rate were a tenth higher", "Where the error comes from", "The change under each scenario"),
            *("Movement since 2023-12-31", "Accumulated, actual against expected", "The basis against the histories"),
            *("Jumps by calendar year, against the basis", "Jumps by year of issue, against the basis"),
        }
        first = page.locator("#distrust li").first.bounding_box()
        assert first["y"] + first["height"] < 800
        assert page.evaluate("document.documentElement.scrollWidth") == width


def test_hostile_labels_of_a_basis_stay_text(opened, hostile_book, labels):
    with opened(hostile_book) as page:
        assert f"the scenario '{labels[2]}'" in page.locator("header").text_content()
        assert page.locator("#reserve .figure").text_content().endswith("<b>'")
        assert f"{labels[0]} → {labels[2]}" in drawn(page)
        assert page.evaluate("[window.broken, document.querySelectorAll('img, b').length]") == [None, 0]


@pytest.mark.parametrize("portfolio", ["in_force", "on_basis"])
def test_on_paper_no_table_is_cut(opened, portfolio, request):
    with opened(request.getfixturevalue(portfolio), 688) as page:  # A4 within its margins
        page.emulate_media(media="print")
        page.evaluate("dispatchEvent(new Event('beforeprint'))")
        too_wide = "(boxes) => boxes.filter((box) => box.scrollWidth > box.clientWidth + 1).length"
        assert page.locator(".scroll").evaluate_all(too_wide) == 0


def test_hostile_labels_stay_text_in_every_segment(opened, hostile, labels):
    with opened(hostile) as page:
        assert page.locator("h1").text_content() == labels[0]
        assert sorted(page.locator("option").all_text_contents()) == sorted(labels)
        assert page.locator(".chart text", has_text="constructor").count() == 1
        page.select_option("select", index=3)
        page.wait_for_selector("body[data-drawn]")
        shown = page.locator(".segment").nth(3)
        assert page.locator(".segment:visible").count() == 1
        assert labels[0] in shown.locator(".legend li").all_text_contents()
        shown.locator(".mark-rect.role-mark path").nth(1).hover(force=True)
        assert any(label in page.wait_for_selector("#vg-tooltip-element.visible").inner_text() for label in labels)
        assert page.evaluate("[window.broken, document.images.length]") == [None, 0]
