"""The policies in force, their reserves and their movement."""
