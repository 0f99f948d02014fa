from scaledflow.assets.engine.shards import read_spells
from scaledflow.assets.storage.warehouse import Warehouse

# From `hash(name) >> 1` in DuckDB 2.0.1, on which the draws of earlier releases rested.
KEYS = {
    "": 2552464114275192544,
    "7": 2707704956022567253,
    "12345678": 4011612014949569272,
    "123456789012": 9175285998820156128,
    "ærø-12345678901234567": 8745509067073530960,
}
_SPELLS = """
    create table spells as
    select
        0 as segment, unnest(?) as policy, 0::double as start_years, 0::smallint as start_step,
        1::double as stop_years, 1::smallint as stop_step, 0::smallint as state, 1::smallint as target,
        1::double as size, 1::double as factor, 1::double as factor_after
"""


def test_a_policy_keeps_the_key_that_its_draws_have_always_had():
    with Warehouse() as warehouse:
        for names in (list(KEYS), [7, 123456789012]):
            warehouse.execute("drop table if exists spells")
            warehouse.execute(_SPELLS, [names])
            [spells] = read_spells(warehouse, "spells", 1)
            assert spells.policy.tolist() == [KEYS[str(name)] for name in names]
