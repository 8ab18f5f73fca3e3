"""The former name of `PlannerSpec`."""

from fastrack_gym.evaluation.planner_spec import PlannerSpec as Entrant

__all__ = ["Entrant"]
