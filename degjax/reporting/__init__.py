"""Plots, the HTML report and saved results."""
