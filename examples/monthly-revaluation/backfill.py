"""Simulate a mixed book, and value it at the twelve month-ends of 2024."""

import subprocess
import sys
from pathlib import Path

for command in (
    "simulate --book --policies 5000 --out data",
    "backfill valuation.toml --from 2024-01-01 --to 2024-12-31",
):
    print(f"$ scaledflow {command}", flush=True)
    here = Path(__file__).parent
    if status := subprocess.call([sys.executable, "-m", "scaledflow.pipelines", *command.split()], cwd=here):
        sys.exit(status)
