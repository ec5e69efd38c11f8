"""Contract terms, and their resolution into arrays."""
