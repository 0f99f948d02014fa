"""The valuation file: its keys, their limits, and what they mean."""
