"""Dagster definitions, schedule, sensor and the command line."""
