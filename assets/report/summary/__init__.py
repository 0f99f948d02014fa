"""The headline figures and findings, as data and in words."""
