"""The summary on a terminal."""

from typing import TYPE_CHECKING, Any

from scaledflow.assets.report.summary import headline
from scaledflow.assets.report.summary.words import amount, counted, span, years

if TYPE_CHECKING:
    from rich.console import Console

_DOUBTS = 5
_CONTROLS = dict.fromkeys([*range(32), *range(127, 160)], " ")  # a label must not move the cursor


def print_summary(summary: headline.Summary, console: "Console") -> None:
    """The reserve, its interval and horizon, what changed and what to distrust."""

    def say(text: str, style: str = "") -> None:
        if text:  # the terminal wraps, so that a figure copied or searched for stays in one piece
            console.out(text.translate(_CONTROLS), style=style, highlight=False)

    reserve = headline.how_much(summary)
    say(f"{summary['title']}. {headline.subtitle(summary)}.", "dim")
    say(f"{reserve.question}: {reserve.figure}", "bold")
    say(reserve.note and f"  {reserve.note}")
    say((short := headline.shortfall(summary)) and f"  {short}", "yellow")
    for answer in filter(None, (headline.how_sure(summary), headline.how_far(summary), headline.what_changed(summary))):
        say(f"{answer.question}: {answer.figure}. {answer.note}".rstrip())

    for row in summary["estimators"][1:]:
        say(f"By {row['estimator']}: {_figures(row)}")
    for row in (listed := summary["largest_segments"]):
        say(f"  {row['segment']}: {_figures(row)}")
    if listed and (rest := summary["segments"] - len(listed)):
        say(f"  and {counted(rest, 'other segment')}", "dim")

    found = headline.doubts(summary)
    shown = headline.foremost(found, _DOUBTS)
    say("What to distrust:" if found else "Every check passed.", "bold" if found else "green")
    for doubt in shown:
        say(f"  - {doubt.text}", "red" if doubt.grave else "yellow")
    if len(found) > len(shown):
        say(f"  and {len(found) - len(shown)} more in the report", "dim")


def _figures(row: dict[str, Any]) -> str:
    interval = "" if row["lower"] is None else f" ({span(row['lower'], row['upper'])})"
    reserve = "not finite" if row["reserve"] is None else amount(row["reserve"])
    with_tail = f", with its tail {amount(headline.total(row))}" if row["tail"] else ""
    return f"{reserve}{interval}{with_tail}, horizon {years(row['horizon'])}"
