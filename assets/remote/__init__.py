"""What is not on this machine's disks: rows in PostgreSQL, and files at a URL. Each driver is imported when needed."""
