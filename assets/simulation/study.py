"""Run the simulation study, and write it as `study.csv` and as `study.html`, which works offline."""

import csv
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from html import escape
from itertools import groupby
from pathlib import Path

import vl_convert

from scaledflow.assets.simulation.study_charts import StudyFigure, charts
from scaledflow.assets.storage import safe_write
from scaledflow.estimators.arrays import Map
from scaledflow.estimators.simulation.study import REPLICATES, Progress, Result, check_design, paper_figures, run_study

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1a1a1a; background: white; max-width: 52rem; margin: 2rem auto;
  padding: 0 1rem }
figure { margin: 2rem 0 } svg { max-width: 100%; height: auto } .wide { overflow-x: auto }
table { border-collapse: collapse; width: 100%; font-size: 14px; font-variant-numeric: tabular-nums }
th, td { padding: 0.2rem 0.6rem; text-align: right } th:nth-child(-n+2), td:nth-child(-n+2) { text-align: left }
tbody { border-top: 1px solid #999 }
"""
_HEADERS = ("Quantity", "Estimator", "Truth", "Bias", "RMSE", "Coverage", "Jackknife SE", "Bootstrap SE", "Warned")


def write_study(
    out: Path,
    samples: int,
    seed: int,
    map: Map = map,
    progress: Progress | None = None,
    replicates: int = REPLICATES,
) -> Path:
    """Write both files, and return the page's path. `progress` is called with the samples done and their total."""
    out = Path(out)
    check_design(samples, seed, replicates)
    safe_write.claim(out, ["study.csv", "study.html"])  # refuse before the long work, not after it
    results = run_study(samples, seed, replicates, map=map, progress=progress)
    page = _page(results, charts(paper_figures(seed)), seed)
    writers: dict[str, Callable[[Path], object]] = {
        "study.csv": partial(_write_csv, results),
        "study.html": partial(Path.write_text, data=page, encoding="utf-8"),
    }
    safe_write.write(out, writers, f"{samples} samples, {replicates} replicates, seed {seed}")
    return out / "study.html"


def _write_csv(results: Sequence[Result], path: Path) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows([Result._fields, *results])


def _page(results: Sequence[Result], figures: Sequence[StudyFigure], seed: int) -> str:
    design = results[0]
    tables = (
        f"<h3>Censoring uniform on ({low:g}, {high:g}) years</h3>\n{_table(rows)}"
        for (low, high), rows in groupby(results, lambda result: (result.censoring_from, result.censoring_to))
    )
    return f"""<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>scaledflow: simulation study</title>
<style>{_STYLE}</style>
</head>
<body>
<h1>Simulation study</h1>
<p>The semi-Markov model of Bathke and Furrer, <cite>Non-parametric estimators of scaled cash flows</cite>,
arXiv 2408.13176, simulated with the seed {seed}. True values come from quadrature.</p>
<h2>The paper's figures</h2>
<p>Each shows one sample, with censoring uniform on (20, 80) years.</p>
{"".join(_figure(chart) for chart in figures)}
<h2>Bias, error and coverage</h2>
<p>Over {design.samples:,} samples of {design.policies:,} policies. Coverage is that of 95% intervals: by the
jackknife for saj, and for the others by Student's t on {design.replicates} bootstrap replicates. Chance alone moves
it by about {200 * (0.95 * 0.05 / design.samples) ** 0.5:.1f} points either way. Standard errors (SE) are root mean
squares over the samples. Warned is the share of fits that reported a fault within 40 years. The estimator forward
runs at zero force, and cmaj with one draw.</p>
{"".join(tables)}
</body>
</html>
"""


def _figure(chart: StudyFigure) -> str:
    caption = f"<figcaption><strong>{escape(chart.title)}.</strong> {escape(chart.caption)}</figcaption>"
    return f"<figure>{caption}{vl_convert.vegalite_to_svg(chart.spec)}</figure>\n"


def _table(results: Iterable[Result]) -> str:
    ordered = sorted(results, key=_quantity)
    bodies = (f"<tbody>{''.join(_row(result) for result in rows)}</tbody>" for _, rows in groupby(ordered, _quantity))
    head = "".join(f'<th scope="col">{header}</th>' for header in _HEADERS)
    return f'<div class="wide"><table><thead><tr>{head}</tr></thead>{"".join(bodies)}</table></div>\n'


def _quantity(result: Result) -> str:
    return f"{'Cash flow' if result.quantity == 'cash_flow' else 'Scaled free policy'} at {result.time:g}"


def _row(result: Result) -> str:
    def number(value: float | None) -> str:
        return "" if value is None else format(value, "z,.0f" if result.quantity == "cash_flow" else "z.4f")

    cells = (
        _quantity(result),
        result.estimator,
        *(number(value) for value in (result.truth, result.bias, result.rmse)),
        f"{result.coverage:.1%}",
        *(number(value) for value in (result.jackknife_se, result.bootstrap_se)),
        f"{result.warned:.1%}" if result.warned else "",
    )
    return f"<tr>{''.join(f'<td>{escape(cell)}</td>' for cell in cells)}</tr>\n"
