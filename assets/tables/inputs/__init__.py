"""The steps from the files to checked spells and contracts."""
