"""Wear as a stochastic process with independent increments."""
