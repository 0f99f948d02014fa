"""What `dagster dev` and `scaledflow ui` load: the file that SCALEDFLOW_FILE names, or else a simulated example."""

import os
from pathlib import Path

import dagster as dg

from scaledflow.assets.simulation.portfolio_files import write_portfolio
from scaledflow.pipelines.mount import portfolio_definitions


@dg.definitions
def definitions() -> dg.Definitions:
    file = os.environ.get("SCALEDFLOW_FILE") or write_portfolio(Path("scaledflow-demo/dated"), 10_000, 1, dated=True)
    portfolio = portfolio_definitions(file, out=os.environ.get("SCALEDFLOW_OUT"), running=True)
    return dg.Definitions.merge(portfolio, dg.Definitions(executor=dg.in_process_executor))
