"""The games of a quadrotor whose flight controller is sent velocities.

Such a game has the axes x, y and z, each with one control: the velocity to send. An axis's first
state is the position, and the only one that the shield reads. The velocity comes second.
"""

from shields import Game
from shields.methods.tube.steady import is_sent_velocities


def takes_velocities(game: Game) -> bool:
    """Whether a game is of this kind."""
    parts = [part for part in game.subsystems for _ in range(part.copies)]
    return (
        len(parts) == 3
        and all(len(part.unmeasured) == len(part.states) - 1 for part in parts)
        and is_sent_velocities(game)
    )
