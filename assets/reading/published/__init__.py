"""The layouts in which others publish curves and tables, each turned into plain rows under headers."""
