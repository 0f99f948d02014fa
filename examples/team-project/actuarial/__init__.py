"""An actuarial team's Dagster project."""
