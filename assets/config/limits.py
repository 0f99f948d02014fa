"""Stated limits, well above real use. Past one, the refusal is quick and clear."""

from scaledflow.assets.reading.values import form

STATES = 50
PAYMENTS = 100
POLICIES_OF_POINTS = 50_000_000
SEGMENTS = 10_000
GRID_POINTS = 10_000
LANDMARKS = 5_000
PAYMENT_DATES = 100_000
YEARS = form.YEARS
BANDS = 2_000
CELLS = 100_000
SCENARIOS = 200
FORCES = 20
REPLICATES = 100_000
RESULT_ROWS = 50_000_000
