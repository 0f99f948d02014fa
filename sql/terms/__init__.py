"""Each policy's own columns, and the stays along which its formulas are tried."""
