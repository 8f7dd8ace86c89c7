"""Smooth paths whose parameters differ from unit to unit, read with noise."""

from degjax.families.path.model import Path

__all__ = ["Path"]
