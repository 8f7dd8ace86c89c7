from degjax.results.results import load, save

__all__ = ["load", "save"]
