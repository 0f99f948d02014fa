"""The experience by cell of the basis, and the results of a projection."""
