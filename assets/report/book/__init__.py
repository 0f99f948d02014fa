"""The parts of the page for a book on a basis."""
