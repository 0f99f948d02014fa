"""The evidence in the source rows for each convention that an extract may follow."""
