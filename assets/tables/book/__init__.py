"""The steps of a book valued on a basis: its experience, its projection, and how sure and how sensitive that is."""
