"""Why the guarantee is gone, in words."""

from typing import Any

from shields import interface

_LAPSES = {
    interface.STRAYED: "the vehicle strayed further from the plan than its table allows",
    interface.SATURATED: "no control within the limits was known to keep the bound",
    interface.GUST: "the wind passed the table's limit",
    interface.UNMEASURED: "the measured state was missing or not finite",
    interface.IMPOSSIBLE: (
        "a measurement jumped, or could not follow from the last ones within the table's limits"
    ),
    interface.FROZEN: "a measurement was frozen: it repeated exactly when it should have changed",
}


def explain(status: Any, enabled: bool, told: str) -> str:
    """The reason in a STATUS record, or "" while guaranteed. `told` is that of a CALLER's lapse."""
    if status.guaranteed and not status.threatened:
        return ""
    if not enabled:
        return "the shield is off"
    if status.obstructed and not status.disturbed:
        return "an obstacle or a wall is within the plan's margin, or on its way out"
    if status.guaranteed and status.breached:
        return "a mover broke its limits, or came from nowhere"
    if status.guaranteed:
        return "a mover is near enough to touch the vehicle"
    return _LAPSES.get(status.lapse, told)
