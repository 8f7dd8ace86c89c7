from degjax.api.plans import evaluate, plan

__all__ = ["evaluate", "plan"]
