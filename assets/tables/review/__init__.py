"""The review of the extract: small checks of whether the rows mean what they were taken to mean."""
