"""Files and frames in, one plain table out. Knows nothing of degradation."""
