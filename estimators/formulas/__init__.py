"""The formulas of a valuation file: parsed into a tree, and run by a small machine that knows only arithmetic."""
