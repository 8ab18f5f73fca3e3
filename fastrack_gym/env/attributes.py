"""An attribute that is assigned to an env is obeyed or refused, and never ignored."""

from collections.abc import Iterable
from inspect import getattr_static
from typing import Any

from fastrack_gym.env.settings import ARGUMENTS
from shields.attributes import fixed

# Whatever can be given to an env as it is made or reset.
_GIVEN = {*ARGUMENTS, "num_envs", "autoreset_mode", "num_drones", "layout", "seed", "options"}
_GIVEN |= {"start", "goal", "starts", "goals", "intervention_penalty", "correction_penalty"}
_GIVEN |= {"dt", "period", "speeds", "filter", "walls", "obstacles", "movers", "yaw"}


class Guarded:
    """Once sealed, it refuses a new value for any of its public attributes or its arguments.

    The exceptions are its properties that have a setter, and the names in `assignable`. A name that
    means nothing to it, such as a user's own note or a method's stand-in, may be set as ever.
    """

    assignable: tuple[str, ...] = "spec", "metadata"
    _fixed: frozenset[str] = frozenset()

    def seal(self, others: Iterable[str] = ()) -> None:
        """Call it when all attributes exist. `others` are more names to refuse."""
        kind = type(self)
        members = {name: getattr_static(kind, name) for name in dir(kind)}
        properties = {name: it for name, it in members.items() if isinstance(it, property)}
        setters = {name: it.fset for name, it in properties.items() if it.fset}
        # Those that `shields.attributes` makes only refuse.
        settable = {name for name, it in setters.items() if it.__module__ != fixed.__module__}
        settable -= _SPACES
        names = {*_GIVEN, *vars(self), *properties, *others} - settable - {*self.assignable}
        names -= {name for name, it in members.items() if callable(it)}
        self._fixed = frozenset(name for name in names if not name.startswith("_"))
        self._settable = sorted({*settable, *self.assignable} - {"_np_random", "spec", "metadata"})

    def __setattr__(self, name: str, value: Any) -> None:
        if name in self._fixed:
            choices = f"; only {', '.join(self._settable)} can be" if self._settable else ""
            raise AttributeError(
                f"{name} cannot be assigned{choices}. Give the rest as arguments to a new env, or "
                "as options to reset"
            )
        super().__setattr__(name, value)


_SPACES = {"action_space", "observation_space"}  # A wrapper has setters for these, to no effect.
