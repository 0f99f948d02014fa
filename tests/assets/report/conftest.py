"""Small portfolios with their reports, and a browser to read them in."""

import json
import shutil
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import date
from pathlib import Path

import duckdb
import pandas as pd
import pytest

from scaledflow.assets.config.valuation_file import Valuation
from scaledflow.assets.engine.run import Previous, Run
from scaledflow.assets.report import summarise, write_reports
from scaledflow.assets.simulation.book_files import write_mixed_book
from scaledflow.assets.simulation.portfolio_files import write_portfolio
from scaledflow.assets.tables.graph import build_all

HOSTILE = (
    "</script><script>window.broken = 1</script>",
    '=HYPERLINK("x","y")',
    "<img src=x onerror='window.broken = 1'>",
    'O\'Neil "&" {{ 7 * 7 }} \\ [/bold]',
    "constructor",
    "<r><t>x</t></r>",
)


@dataclass
class Reported:
    folder: Path
    summary: dict

    @property
    def html(self):
        return (self.folder / "report.html").read_text(encoding="utf-8")

    def rows(self, query):
        with duckdb.connect(self.folder / "warehouse.duckdb", read_only=True) as connection:
            return connection.execute(query).fetchall()


def _report(file, folder, as_of=None, earlier=()):
    folder.mkdir(exist_ok=True)
    previous = None
    if earlier:
        previous = Previous(date.fromisoformat(earlier[-1].summary["as_of"]))
    with Run(Valuation.load(file).at(as_of), folder / "warehouse.duckdb", folder / "scratch", previous) as run:
        build_all(run)
        summary = json.loads(json.dumps(summarise(run), allow_nan=False))
        write_reports(run, folder, summary, [other.summary for other in earlier])
    return Reported(folder, summary)


@pytest.fixture(scope="session")
def report():
    return _report


@pytest.fixture(scope="session")
def at_issue(tmp_path_factory):
    """The paper's portfolio, with every part that a report from issue can have."""
    folder = tmp_path_factory.mktemp("at_issue")
    file = write_portfolio(folder, 300, seed=1)
    more = """
        bootstrap = 20
        landmarks = [0, 5, 10]
        [forward.force]
        active = 0.02
        free_policy = 0.01
        [[variants]]
        name = "half"
        factor = 0.5
    """
    file.write_text(file.read_text().replace('["saj"]', '["saj", "separable", "forward"]') + more)
    return _report(file, folder / "out")


@pytest.fixture(scope="session")
def in_force(tmp_path_factory):
    """A dated portfolio in segments, a year after its first valuation."""
    folder = tmp_path_factory.mktemp("in_force")
    file = write_portfolio(folder, 120, seed=2, dated=True)
    file.write_text(file.read_text().replace("# segment_by", "segment_by"))
    first = _report(file, folder / "first", date(2023, 12, 31))
    return _report(file, folder / "second", earlier=[first])


@pytest.fixture(scope="session")
def on_basis(tmp_path_factory):
    """The mixed book in segments, with scenarios, a back-test and a movement."""
    folder = tmp_path_factory.mktemp("on_basis")
    file = write_mixed_book(folder, 600, seed=1)
    more = """
        backtest = 2021-12-31
        [[scenarios]]
        name = "mortality"
        forces = [{ to = "dead", times = 1.15 }]
        [[scenarios]]
        name = "expenses"
        payments = [{ name = "expenses", times = 1.1 }]
    """
    file.write_text(file.read_text().replace("# segment_by", "segment_by") + more)
    first = _report(file, folder / "first", date(2023, 12, 31))
    return _report(file, folder / "second", earlier=[first])


@pytest.fixture(scope="session")
def hostile_book(tmp_path_factory):
    """On a basis, with a hostile label for each state, payment, cell, segment and scenario, and as the currency."""
    folder = tmp_path_factory.mktemp("hostile_book")
    rows = [
        (f"{book} {n}", date(2015 + n, 1, 1), *((date(2023, 6, n), HOSTILE[2]) if n % 2 else (None, HOSTILE[0])), book)
        for book in HOSTILE
        for n in range(1, 6)
    ]
    frame = pd.DataFrame(rows, columns=["policy", "issue", "exit", "status", "book"])
    frame.to_csv(folder / "h.csv", index=False)
    well, formula, dead, *_ = map(json.dumps, HOSTILE)
    (folder / "v.toml").write_text(f"""
        as_of = 2024-12-31
        currency = "<b>'"
        data = {{ path = "h.csv", layout = "census" }}
        model = {{ initial = {well}, transitions = {{ {well} = [{dead}] }}, term = 15 }}
        payments = [{{ name = {formula}, state = {well}, rate = 1 }}, {{ name = {dead}, state = {well}, rate = 2 }}]
        basis = [{{ from = {well}, to = {dead}, estimate_by = ["book"] }}]
        scenarios = [{{ name = {dead}, shift = -0.02 }}, {{ name = {formula}, shift = 0.01 }}]
        valuation = {{ in_force = true, segment_by = ["book"], backtest = 2023-01-31 }}
    """)
    return _report(folder / "v.toml", folder / "out")


@pytest.fixture(scope="session")
def labels():
    return HOSTILE


@pytest.fixture(scope="session")
def hostile(tmp_path_factory):
    """Every name is a hostile label, the graph has a cycle, and one policy is set aside."""
    folder = tmp_path_factory.mktemp("hostile")
    well, ill, dead = HOSTILE[:3]
    rows = [("=1+1", 0, dead, HOSTILE[0]), ("=1+1", 1, well, HOSTILE[0])]
    for book in HOSTILE:
        for n in range(1, 4):
            path = (0, well), (n / 2, ill), (n, well), (n + 1, dead)
            rows += [(f"{book} {n}", time, state, book) for time, state in path]
    with duckdb.connect() as connection:
        connection.execute("create table t (policy varchar, time double, state varchar, book varchar)")
        connection.executemany("insert into t values (?, ?, ?, ?)", rows)
        connection.table("t").write_parquet(str(folder / "h.parquet"))
    well, ill, dead, *others = map(json.dumps, HOSTILE)
    payments = "".join(f"[[payments]]\nname = {name}\nstate = {ill}\nrate = 1\n" for name in (well, ill, *others))
    (folder / "v.toml").write_text(f"""
        title = {well}
        data = {{ path = "h.parquet", layout = "events", on_invalid = "quarantine" }}
        model = {{ initial = {well}, transitions = {{ {well} = [{ill}, {dead}], {ill} = [{well}, {dead}] }} }}
        valuation = {{ segment_by = ["book"] }}
        {payments}
    """)
    return _report(folder / "v.toml", folder / "out")


@pytest.fixture(scope="module")
def opened():
    """Opens a report, and on closing it holds that the console stayed silent and nothing else was asked for."""
    chromium = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if chromium is None:
        pytest.skip("no Chromium on PATH: install chromium to test the report in a browser")
    api = pytest.importorskip("playwright.sync_api")
    with api.sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=["--disable-background-networking"])

        @contextmanager
        def open_report(reported, width=1200):
            page = browser.new_page(viewport={"width": width, "height": 800}, offline=True)
            address, said, asked = (reported.folder / "report.html").as_uri(), [], []
            page.on("console", lambda message: said.append(message.text))
            page.on("pageerror", lambda error: said.append(str(error)))
            page.on("request", lambda request: asked.append(request.url))
            page.goto(address)
            page.wait_for_selector("body[data-drawn]")
            yield page
            page.close()
            assert (said, asked) == ([], [address])

        yield open_report
        browser.close()
