"""Safety for any vehicle: solve a pursuit game offline, and filter its controls online."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from shields.filter import Decision, Filter
from shields.games.game import Game
from shields.games.subsystem import Subsystem
from shields.movers import MoverLimits
from shields.tables.table import Table, load
from shields.vehicle import Vehicle

if TYPE_CHECKING:
    from shields.sensing.free_space import FreeSpace
    from shields.sensing.lidar import Lidar
    from shields.tables.solve import solve
    from shields.tables.verify import verify
    from shields.wrapper import Shield

__all__ = [
    "Decision",
    "Filter",
    "FreeSpace",
    "Game",
    "Lidar",
    "MoverLimits",
    "Shield",
    "Subsystem",
    "Table",
    "Vehicle",
    "load",
    "solve",
    "verify",
]

_ON_USE = {
    "solve": "tables.solve",
    "verify": "tables.verify",
    "Shield": "wrapper",
    "FreeSpace": "sensing.free_space",
    "Lidar": "sensing.lidar",
}


def __getattr__(name: str) -> Any:
    """A `Filter` needs no solver, check, map or Gymnasium, so these are imported on use."""
    if name not in _ON_USE:
        raise AttributeError(f"module 'shields' has no attribute {name!r}")
    return getattr(import_module(f"shields.{_ON_USE[name]}"), name)
