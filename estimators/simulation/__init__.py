"""Simulated portfolios, their true values, and the paper's study."""
