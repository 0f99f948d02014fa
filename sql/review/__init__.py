"""The review of the extract: one query for each check, which returns what is doubtful."""
