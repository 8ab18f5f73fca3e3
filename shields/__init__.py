"""Safety for any vehicle: solve a pursuit game offline, and shield a Gymnasium env online."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from shields.games.game import Game
from shields.games.subsystem import Subsystem
from shields.online.vehicle import Vehicle
from shields.online.wrapper import Shield
from shields.tables.hdf5 import load
from shields.tables.table import Table

if TYPE_CHECKING:
    from shields.checks.verify import verify
    from shields.solvers.solve import solve

__all__ = ["Game", "Shield", "Subsystem", "Table", "Vehicle", "load", "solve", "verify"]

_OFFLINE = {"solve": "shields.solvers.solve", "verify": "shields.checks.verify"}


def __getattr__(name: str) -> Any:
    """Flying needs neither the solvers nor the checks, so they are imported on use."""
    if name not in _OFFLINE:
        raise AttributeError(f"module 'shields' has no attribute {name!r}")
    return getattr(import_module(_OFFLINE[name]), name)
