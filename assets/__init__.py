"""The valuation file, the readers, the warehouse, its tables and the reports."""
