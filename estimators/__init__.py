"""The mathematics, on arrays. Nothing here knows Dagster, DuckDB or files."""
