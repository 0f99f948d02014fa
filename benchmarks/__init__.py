"""Time scaledflow beside its floors and peers in one run, and check that the answers agree."""
