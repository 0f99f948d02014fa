"""The page's markup, style and script."""
