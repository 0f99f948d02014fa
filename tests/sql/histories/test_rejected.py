"""The reasons for which a row is set aside."""

from itertools import permutations

from scaledflow.assets.storage.warehouse import Warehouse

FAULTS = [("missing value", "no size"), ("missing value", "no term"), ("unknown state", "'gone'")]


def test_a_rows_reasons_come_in_one_order_however_they_were_found():
    with Warehouse() as warehouse:
        warehouse.put("extract", {"file": [0], "name": ["policies.csv"]})
        warehouse.put("histories", {"file": [0], "row": [2], "policy": ["A"]})
        for found in permutations(FAULTS):
            kinds, details = zip(*found, strict=True)
            warehouse.put(
                "faults", {"file": [0] * 3, "row": [2] * 3, "policy": ["A"] * 3, "kind": kinds, "detail": details}
            )
            warehouse.build("rejected", policy_type="varchar", types={})
            reason = warehouse.value("select reason from rejected")
            assert reason == "missing value: no size; missing value: no term; unknown state: 'gone'"
