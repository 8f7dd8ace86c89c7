"""The failure-and-marker model: a latent Wiener path that kills the unit, and a correlated one that is seen."""

from degjax.families.marker.model import MarkerWiener

__all__ = ["MarkerWiener"]
