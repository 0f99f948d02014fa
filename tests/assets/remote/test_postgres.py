"""Histories in a real PostgreSQL give what the same rows give from a file."""

import hashlib
import zipfile
from datetime import date
from urllib.parse import urlsplit

import dagster as dg
import pyarrow.parquet as pq
import pytest
from support.sensors import Sensor
from support.servers import PASSWORD, free_ports, line_to, postgres, sql
from support.small_book import HISTORIES, SETTINGS, contents, edit, manifest, publish, write_book

from scaledflow.assets.config.valuation_file import Valuation
from scaledflow.assets.publishing.verify import verify
from scaledflow.assets.remote import postgres as reader
from scaledflow.assets.remote.postgres import DatabaseRows
from scaledflow.estimators.errors import InputError, TransientError
from scaledflow.pipelines.mount import portfolio_definitions

slow = pytest.mark.slow
TABLE = 'database_env = "POLICIES"\ntable = "policies"'
MANY = "select n, repeat('x', 100) as filler from generate_series(1, 400000) as n"  # more than one batch


def book(folder, source=TABLE):
    return write_book(folder, SETTINGS.replace('path = "histories.csv"', source))


def fetched(folder, query):
    [(path, record)] = DatabaseRows("POLICIES", None, query, True).fetch(folder).items()
    return pq.read_table(path), record


@pytest.fixture(scope="module")
def server():
    with postgres() as address:
        yield address


@pytest.fixture
def address(server, monkeypatch):
    monkeypatch.setenv("POLICIES", server)
    values = ", ".join(str(tuple(line.split(","))).replace("''", "null") for line in HISTORIES.splitlines()[1:])
    sql(
        server,
        "drop schema public cascade",
        "create schema public",
        "create table policies (policy text primary key, issue date, exit date, status varchar(12))",
        f"insert into policies values {values}",
    )
    return server


@slow
def test_a_table_gives_the_figures_of_the_file_and_its_rows_are_audited(address, tmp_path):
    file, out = book(tmp_path), tmp_path / "out"
    publish(write_book(tmp_path / "plain"), tmp_path / "plain/out")
    publish(file, out)
    assert contents(out, "*.csv") == contents(tmp_path / "plain/out", "*.csv")
    assert "postgresql://$POLICIES/policies" in [record["name"] for record in manifest(out)["inputs"]]
    workbook = zipfile.ZipFile(out / "report.xlsx")
    written = [path.read_bytes() for path in out.rglob("*") if path.is_file()]
    assert not any(PASSWORD.encode() in text for text in (*written, *map(workbook.read, workbook.namelist())))

    sql(address, "update policies set status = status where policy = '007'")  # moves the row within the table
    assert not any(verdict.fault for verdict in verify(out))
    sql(address, "update policies set issue = '2021-07-01' where policy = 'C'")
    assert [(v.name, v.fault) for v in verify(out) if v.fault] == [("postgresql://$POLICIES/policies", "has changed")]
    assert "histories" in publish(file, out)


@slow
def test_every_type_arrives_without_loss_and_the_hash_is_of_the_rows(address, tmp_path):
    sql(address, "create type status as enum ('paid-up')", "create domain money2 as numeric(12, 3)")
    given = {
        "12345678901234567890123::numeric": "12345678901234567890123",
        "20240131.00": 20240131,
        "1.234::money2": 1.234,
        "0.1::real": 0.1,
        "'paid-up'::status": "paid-up",
        "'ærø'::char(8)": "ærø",
        "'a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11'::uuid": "a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11",
        "'infinity'::date": None,
        "'1899-12-31'::date": date(1899, 12, 31),
        "null::numeric": None,
    }
    query = "select " + ", ".join(f'{value} as "A ""{n}"' for n, value in enumerate(given)) + " -- a remark"
    assert list(fetched(tmp_path, query)[0].to_pylist()[0].values()) == list(given.values())
    as_csv = '"n","filler"\n' + "".join(f'{n},"{"x" * 100}"\n' for n in range(1, 400_001))
    assert fetched(tmp_path, f"{MANY};")[1]["sha256"] == hashlib.sha256(as_csv.encode()).hexdigest()


@slow
def test_a_column_named_source_hides_no_change_from_the_sensor(address):
    sql(address, "alter table policies add source text default 'broker'")
    rows = DatabaseRows("POLICIES", "policies", None, True)
    before = rows.stamps()
    sql(address, "update policies set issue = '2021-07-01' where policy = 'C'")
    assert rows.stamps() != before


@slow
def test_all_is_read_in_one_snapshot(address, tmp_path, monkeypatch):
    def then_delete(*arguments, rows=reader._rows):
        found = rows(*arguments)
        sql(address, "delete from policies")
        return found

    monkeypatch.setattr(reader, "_rows", then_delete)
    assert fetched(tmp_path, "select * from policies")[0].num_rows == 7


@slow
@pytest.mark.parametrize(
    ("table", "query", "message"),
    [
        ("polices", None, 'relation "polices" does not exist'),
        (None, "select 1 / (n - 300000) from generate_series(1, 400000) as n", "division by zero"),
        (None, "select nextval('numbers')", "read-only transaction"),
        (None, "select * from policies where false", "has no rows"),
        ("heap", None, "no primary key"),
    ],
)
def test_a_slip_in_the_source_is_named(address, tmp_path, table, query, message):
    sql(address, "create sequence numbers", "create table heap as select * from policies")
    with pytest.raises(InputError, match=message):
        DatabaseRows("POLICIES", table, query, True).fetch(tmp_path)


@slow
def test_a_lost_connection_leaves_the_last_outputs(address, tmp_path, monkeypatch):
    file, out, port = book(tmp_path), tmp_path / "out", urlsplit(address).port
    publish(file, out)
    before = contents(out)
    more = "select 'late' || n, '2020-01-01', null, 'active' from generate_series(100000, 900000) as n"
    edit(file, 'table = "policies"', f'query = "select * from policies union all {more}"')
    with line_to(port, lambda passing: b"late800" in passing) as relay:
        monkeypatch.setenv("POLICIES", address.replace(f":{port}/", f":{relay}/"))
        with pytest.raises(TransientError, match=r"connection to postgresql://\$POLICIES/query was lost"):
            publish(file, out)
        with pytest.raises(TransientError, match="Cannot reach PostgreSQL at the address in POLICIES"):
            publish(file, out)
    assert contents(out) == before


@slow
@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("team:", "nobody:", "password authentication failed"),
        ("/postgres", "/other", "does not exist"),
        ("-dark", "-dark%zz", "is malformed"),
        ("postgresql:", "mysql:", "holds no address"),
        (":{port}/", ":{closed}/", "Connection refused"),
    ],
)
def test_no_password_reaches_dagsters_log(address, tmp_path, monkeypatch, capfd, old, new, message):
    ports = {"port": urlsplit(address).port, "closed": free_ports(1)[0]}
    monkeypatch.setenv("POLICIES", address.replace(old.format(**ports), new.format(**ports)))
    result = dg.materialize(portfolio_definitions(book(tmp_path), retry_policy=None).assets, raise_on_error=False)
    log = str(result.all_events) + "".join(capfd.readouterr())
    assert message in log
    assert PASSWORD not in log


@slow
def test_the_sensor_asks_for_a_month_whose_rows_come_or_change(address, tmp_path, monkeypatch):
    file = book(tmp_path, 'database_env = "POLICIES"\ntable = "policies_{date:%Y%m}"')
    months = dg.MonthlyPartitionsDefinition("2024-10-01", end_date="2025-01-01")
    edit(file, "as_of = 2024-12-31", "[schedule]")
    sensor = Sensor(file, monkeypatch, partitions_def=months)
    assert sensor.after(100) == []
    assert "does not exist" in sensor.said
    sql(address, "alter table policies rename to policies_202411")
    assert [sensor.after(100) for _ in range(3)] == [[], ["2024-11-01"], []]
    sql(address, "update policies_202411 set status = status where policy = '007'")
    assert [sensor.after(100) for _ in range(2)] == [[], []]
    sql(address, "delete from policies_202411 where policy = '007'")
    assert [sensor.after(100) for _ in range(2)] == [[], ["2024-11-01"]]


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (f'database_env = "postgresql://team:{PASSWORD}@127.0.0.1/x"\ntable = "t"', "name of an environment variable"),
        (f'database_env = ["postgresql://team:{PASSWORD}@127.0.0.1/x"]', "valid string"),
        (f'path = "postgresql://team:{PASSWORD}@127.0.0.1/x"', "no password or token"),
        (f'path = "memory://extract.csv?token={PASSWORD}"', "no password or token"),
        ('path = "postgresql://127.0.0.1/x"', "a database is not a path"),
        ('database_env = "POLICIES"', "either table or query"),
        (f'{TABLE}\npath = "histories.csv"', "and no path"),
        ('query = "select 1"', "query needs database_env"),
    ],
)
def test_a_slip_in_the_valuation_file_is_named_without_its_password(tmp_path, source, message):
    with pytest.raises(InputError, match=message) as refusal:
        Valuation.load(book(tmp_path, source))
    assert PASSWORD not in str(refusal.value)
