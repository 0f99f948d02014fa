"""What builds the tables: a step, a run, and a cluster to share the work."""
