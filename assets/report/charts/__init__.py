"""The blocks that a page is made of: charts, tables, and their look."""
