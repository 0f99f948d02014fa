"""Dagster loads every asset and component in this folder."""
