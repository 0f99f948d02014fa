"""The output folder: how it is written whole, and how an auditor checks and traces it."""
