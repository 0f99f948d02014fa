"""The summary on a terminal."""

from typing import TYPE_CHECKING, Any

from scaledflow.assets.report.summary import distrust, headline
from scaledflow.assets.report.summary.words import amount, counted, span, years

if TYPE_CHECKING:
    from rich.console import Console

_DOUBTS = 5
_NOTES = 6
_CONTROLS = dict.fromkeys([*range(32), *range(127, 160)], " ")  # a label must not move the cursor


def print_summary(summary: headline.Summary, console: "Console") -> None:
    """The reserve, its interval and horizon, what changed and what to distrust."""

    def say(text: str, style: str = "") -> None:
        if text:  # the terminal wraps, so that a figure copied or searched for stays in one piece
            console.out(text.translate(_CONTROLS), style=style, highlight=False)

    reserve = headline.how_much(summary)
    say(f"{summary['title']}. {headline.subtitle(summary)}.", "dim")
    say(headline.placeholder(summary), "bold red")
    say(f"{reserve.question}: {reserve.figure}", "bold")
    parts = headline.parts(summary)
    width = max((len(part.figure) for part in parts), default=0)
    for part in parts:
        say(f"  {part.question:<12} {part.figure:>{width}}")
    say("" if parts else reserve.note and f"  {reserve.note}")
    say((short := headline.shortfall(summary)) and f"  {short}", "yellow")
    for answer in filter(None, [headline.sum_insured(summary), *headline.answers(summary)]):
        say(f"{answer.question}: {answer.figure}. {answer.note}".rstrip())

    for row in summary["estimators"][1:]:
        say(f"By {row['estimator']}: {_figures(row)}")
    for row in (listed := summary["largest_segments"]):
        say(f"  {row['segment']}: {_figures(row, horizon=not parts)}")
    if listed and (rest := summary["segments"] - len(listed)):
        say(f"  and {counted(rest, 'other segment')}", "dim")

    notes = summary.get("read_as", [])  # earlier releases stored none
    rest = len(notes[_NOTES:])
    say(f"Read as: {' '.join(notes[:_NOTES])}{f' And {rest} more in the report.' * bool(rest)}" * bool(notes), "dim")

    found, asides = distrust.doubts(summary), distrust.doubts(summary, aside=True)
    shown = distrust.foremost(found, _DOUBTS)
    passed = f"Every check{' of the reserve' * bool(asides)} passed."
    say("What to distrust:" if found else passed, "bold" if found else "green")
    for doubt in shown:
        say(f"  - {doubt.text}", "red" if doubt.grave else "yellow")
    if len(found) > len(shown):
        say(f"  and {len(found) - len(shown)} more in the report", "dim")
    say(f"{distrust.ASIDE}:" * bool(asides), "dim")
    for doubt in asides[:_DOUBTS]:
        say(f"  - {doubt.text}", "dim")


def _figures(row: dict[str, Any], horizon: bool = True) -> str:
    interval = "" if row["lower"] is None else f" ({span(row['lower'], row['upper'])})"
    reserve = "not finite" if row["reserve"] is None else amount(row["reserve"])
    with_tail = f", with its tail {amount(headline.total(row))}" if row["tail"] else ""
    return f"{reserve}{interval}{with_tail}" + f", horizon {years(row['horizon'])}" * horizon
