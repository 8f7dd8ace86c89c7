"""The kinds of model. Nothing outside this folder knows which one it has."""
