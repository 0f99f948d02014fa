"""From the formulas of a valuation file to trees over the data: contracts, entries of the basis, scenarios."""
