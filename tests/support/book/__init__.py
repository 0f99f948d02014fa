"""A slow, literal reference for a book valued on a basis, and random books to hold the product against it.

It works from the valuation file's dict, one policy at a time, and must import nothing from the product: running.py
alone does. It leaves out a probability of 1, scenarios, segments' own contracts, and any comparison that mixes
`in_state` with another clock.
"""
