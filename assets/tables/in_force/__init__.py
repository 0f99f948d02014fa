"""The steps that value the policies in force, and explain their movement."""
