"""The basis: a force for each jump of the model, as a base times a ratio from experience in each cell."""
