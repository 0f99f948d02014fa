"""Words and fragments that the other files share."""
