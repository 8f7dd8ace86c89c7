"""What a test does: its levels, units and reading times."""
