"""The steps, one function for each table of the warehouse. `graph.py` puts them in order."""
