"""Maximum likelihood, intervals, diagnostics and posterior sampling."""
