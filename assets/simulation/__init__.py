"""Simulated portfolios and the study, written as files."""
