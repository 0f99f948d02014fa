"""Policy histories as arrays, and the transition tables that they add up to."""
