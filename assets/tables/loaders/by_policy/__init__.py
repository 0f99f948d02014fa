"""A book read back: its policies' own terms, their experience, and their projection."""
