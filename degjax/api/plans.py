from degjax.planning.planner import evaluate, plan
from degjax.planning.result import Plan

__all__ = ["Plan", "evaluate", "plan"]
