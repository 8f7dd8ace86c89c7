from degjax.api.plans import Plan

__all__ = ["Plan"]
