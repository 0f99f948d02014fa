"""The warehouse, and the ways that text and tables safely get into it and onto disk."""
