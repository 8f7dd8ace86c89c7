"""Specimens that are destroyed by their one reading."""

from degjax.families.destructive.model import Destructive

__all__ = ["Destructive"]
