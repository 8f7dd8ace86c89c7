"""The built-in degradation processes."""
