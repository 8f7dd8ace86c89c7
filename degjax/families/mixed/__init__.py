"""Readings with every everyday source of scatter at once."""

from degjax.families.mixed.model import Mixed

__all__ = ["Mixed"]
