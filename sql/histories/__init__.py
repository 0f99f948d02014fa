"""From source rows to checked stays and their segments."""
