import subprocess
import sys
import tomllib

import duckdb
import numpy as np
import pytest

from scaledflow.assets.simulation import simulated_tables
from scaledflow.assets.simulation.portfolio_files import AS_OF, write_portfolio
from scaledflow.assets.storage import safe_write
from scaledflow.estimators.errors import InputError
from scaledflow.estimators.samples.spells import NONE
from scaledflow.estimators.simulation.simulator import FREE_POLICY, MODEL, paper_contract, simulate


def rows(valuation, columns="*"):
    data = valuation.parent / tomllib.loads(valuation.read_text())["data"]["path"]
    with duckdb.connect() as connection:
        return connection.execute(f"select {columns} from '{data}'").fetchall()


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize("format", ["parquet", "csv"])
def test_spells_are_written_to_the_last_digit(tmp_path, format):
    spells, names = simulate(300, 4), dict(enumerate(MODEL.states)) | {NONE: None}
    states = ([names[state] for state in column] for column in (spells.state, spells.target))
    written = rows(write_portfolio(tmp_path / "new", 300, 4, format), 'policy, start, stop, "from", "to"')
    assert written == list(zip(spells.policy, spells.start, spells.stop, *states, strict=True))


def test_the_valuation_file_states_the_simulated_contract(tmp_path):
    stated, contract = tomllib.loads(write_portfolio(tmp_path, 1, 1).read_text()), paper_contract()
    assert stated["technical_basis"]["mortality"] == vars(contract.technical_basis.mortality)
    assert [
        (p["name"], p.get("amount", p.get("rate")), p.get("start", 0), p.get("end", np.inf)) for p in stated["payments"]
    ] == [(p.name, p.amount, p.start, p.end) for p in contract.payments]
    assert stated["valuation"] == {"estimators": ["saj"], "horizon": 40, "interest": 0.02}


@pytest.mark.parametrize("format", ["parquet", "csv"])
def test_a_census_knows_nothing_after_its_date(tmp_path, format):
    valuation = write_portfolio(tmp_path, 3000, 1, format, dated=True)
    assert tomllib.loads(valuation.read_text())["as_of"] == AS_OF
    census = rows(valuation, "issue, paid_up, exit, status, size, product, age")
    assert {issue.year for issue, *_ in census} == set(range(1985, 2025))
    for issue, paid_up, exit, status, size, _, age in census:
        dates = [day for day in (issue, paid_up, exit, AS_OF) if day]
        assert dates == sorted(dates)
        assert status in (("surrender", "dead") if exit else ("free_policy",) if paid_up else ("active",))
        assert size > 0
        assert age == 40


def test_a_census_shows_every_exercise_that_has_happened(tmp_path):
    lives = simulate(1000, 1, censoring=None)
    exercise = np.where(lives.target == FREE_POLICY, lives.stop, np.inf)[lives.first]
    for years, (issue, paid_up) in zip(
        exercise, rows(write_portfolio(tmp_path, 1000, 1, dated=True), "issue, paid_up"), strict=True
    ):
        if paid_up:
            assert (paid_up - issue).days == pytest.approx(365.25 * years, abs=4)
        else:
            assert (AS_OF - issue).days < 365.25 * years + 4


def test_the_same_request_does_no_work_and_another_replaces_it(tmp_path, monkeypatch):
    first = rows(write_portfolio(tmp_path, 50, 1))
    with monkeypatch.context() as patch:
        patch.delattr(simulated_tables, "spells")
        assert rows(write_portfolio(tmp_path, 50, 1)) == first
    assert rows(write_portfolio(tmp_path, 50, 2)) != first
    write_portfolio(tmp_path, 50, 1, "csv")
    assert rows(write_portfolio(tmp_path, 50, 1)) == first
    (tmp_path / "histories.parquet").unlink()
    assert rows(write_portfolio(tmp_path, 50, 1)) == first


@pytest.mark.parametrize("name", ["histories.parquet", "valuation.toml"])
@pytest.mark.parametrize(("edited", "cause"), [(False, "did not write it"), (True, "has changed")])
def test_a_users_file_is_never_replaced(tmp_path, name, edited, cause):
    if edited:
        write_portfolio(tmp_path, 50, 1)
    (tmp_path / name).write_text("mine")
    before = contents(tmp_path)
    with pytest.raises(InputError, match=f"{name}.*{cause}"):
        write_portfolio(tmp_path, 50, 1)
    assert contents(tmp_path) == before


@pytest.mark.parametrize("damage", ["{", "[]", '{"valuation.toml": 1}'])
def test_a_damaged_marker_vouches_for_nothing(tmp_path, damage):
    write_portfolio(tmp_path, 50, 1)
    (tmp_path / safe_write.MARKER).write_text(damage)
    with pytest.raises(InputError, match="did not write it"):
        write_portfolio(tmp_path, 50, 2)


def test_a_failed_write_leaves_the_old_files(tmp_path, monkeypatch):
    def disk_full(table, path):
        path.write_text("half")
        raise OSError(28, "No space left on device")

    write_portfolio(tmp_path, 50, 1)
    before = contents(tmp_path)
    monkeypatch.setattr(simulated_tables, "save", disk_full)
    with pytest.raises(InputError, match="No space left"):
        write_portfolio(tmp_path, 50, 2)
    assert contents(tmp_path) == before


@pytest.mark.parametrize("request_", [(0, 1), (10, -1), (10, 1, "xlsx")])
def test_an_impossible_request_writes_nothing(tmp_path, request_):
    with pytest.raises(InputError):
        write_portfolio(tmp_path / "new", *request_)
    assert not contents(tmp_path)


@pytest.mark.slow
def test_writing_imports_neither_pandas_nor_dagster(tmp_path):
    script = (
        "import sys; from scaledflow.assets.simulation.portfolio_files import write_portfolio;"
        "write_portfolio(sys.argv[1], 10, 1); write_portfolio(sys.argv[1], 10, 1, 'csv', dated=True);"
        "assert not {'pandas', 'dagster'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script, str(tmp_path)], check=True)
