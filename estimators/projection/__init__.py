"""Each policy in force projected on the basis, to the end of its contract."""
