"""Each kind of file, opened as cells."""
