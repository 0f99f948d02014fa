"""The policies in force, valued at landmarks: month by month, period by period, and from one date to the next."""
