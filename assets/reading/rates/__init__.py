"""Curves, tables of rates and lookups: their columns, their units, and what is doubtful in them."""
