"""The planners that have names."""

from fastrack_gym.planners import ompl
from fastrack_gym.planners.astar import astar_path
from fastrack_gym.planners.problem import Planner
from fastrack_gym.planners.rrt import rrt_connect

NAMES = ("rrt", "mpc", *ompl.PLANNERS)
_SPELLINGS = {"rrt*": "rrtstar", "bit*": "bitstar"}


def built_in(name: str) -> str | None:
    """The one of NAMES that this is a spelling of, such as "ompl:RRT*", if any."""
    spelling = name.lower().removeprefix("ompl:")
    spelling = _SPELLINGS.get(spelling, spelling)
    return spelling if spelling in NAMES else None


def path_planner(name: str) -> Planner:
    """The `Planner` behind one of NAMES. That of "mpc" finds its guide path."""
    if name in ompl.PLANNERS:
        return ompl.OmplPlanner(name)
    return astar_path if name == "mpc" else rrt_connect
