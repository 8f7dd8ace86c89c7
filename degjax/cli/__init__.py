"""The study file and the commands."""
