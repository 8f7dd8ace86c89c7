"""Bayesian inference: priors, NUTS on a model's own likelihood, updating, and predictive lives."""
