"""From readings to a weighted set of models, with what was found and what remains doubtful."""
