"""Contracts in which each policy has its own terms: their technical basis, and their formulas along a policy."""
