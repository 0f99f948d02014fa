"""For `init`: from a data file to a first valuation file."""
