"""A slow, literal reference for the tests, and the portfolios to hold the product against it.

The reference (`layouts`, `contracts`, `paths`, `estimators`, `valuation`) follows the methods page in plain loops
over policies. It imports nothing from the product, and must stay so.
"""
