"""Lifetimes, remaining life, and anything else that follows from values of the parameters."""
