"""What a run found, in words and tables, from the store alone."""
