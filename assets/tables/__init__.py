"""The steps: one function for each table of the warehouse, in the order of `graph.py`."""
