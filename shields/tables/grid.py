"""The grid solver's result."""

from dataclasses import dataclass

from shields.tables.table import SafeSet


@dataclass(frozen=True, eq=False)
class GridSet(SafeSet):
    """A value function on a grid."""
