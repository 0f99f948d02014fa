"""What several steps need: tables of the warehouse read back as objects. No step is defined here."""
