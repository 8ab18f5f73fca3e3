"""Check a table: prove it if it is certified."""

from dataclasses import dataclass

from shields.checks.proof import proved_bound
from shields.tables.table import Table

ASSUMPTIONS = (
    "the vehicle follows the game's dynamics, to within the stated allowance in each period",
    "its state is known exactly, and each control is applied at once and held for one period",
    "the wind and the planner's speed stay within their bounds",
    "the flight starts inside the set, as it does at rest on the plan",
    "floating-point error is below the 1e-9 by which each inequality is made to hold",
)


@dataclass(frozen=True)
class Report:
    """The outcome of `verify`.

    Attributes:
        passed: Whether every check held.
        lines: One sentence per finding. `str(report)` joins them.
    """

    passed: bool
    lines: tuple[str, ...]

    def __str__(self) -> str:
        return "\n".join(self.lines)


def verify(table: Table) -> Report:
    """Prove every rung of a certified table."""
    game, passed, lines = table.game, True, []
    for speed, rung in zip(game.speeds, table.sets, strict=True):
        for subsystem, safe in zip(game.subsystems, rung, strict=True):
            label = f"{subsystem.name} at {speed:g} m/s"
            try:
                bound = proved_bound(subsystem, safe, game.period, speed)
                if bound > safe.bound[0]:
                    raise ValueError(f"{label}: states {safe.bound[0]:g} m, proved {bound:.4f} m")
                lines.append(f"{label}: proved, bound {safe.bound[0]:g} m")
            except ValueError as error:
                passed = False
                lines.append(f"FAILED: {error}")
    lines += ["The proof assumes that:", *(f"  - {line}" for line in ASSUMPTIONS)]
    return Report(passed, tuple(lines))
