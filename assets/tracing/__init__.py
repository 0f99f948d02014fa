"""One policy traced through a published folder, from its source rows to its reserve."""
