import dagster as dg
import pytest


@pytest.fixture(autouse=True)
def _own_instance():
    """Definitions ask the instance that was entered last, and Dagster can leave a closed one in that place."""
    with dg.DagsterInstance.ephemeral(settings={"telemetry": {"enabled": False}}):
        yield
