"""Cells and headers, and how they are read as dates, numbers and labels."""
