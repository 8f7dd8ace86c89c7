"""Costs, criteria and the search for the best test."""
