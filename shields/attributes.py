"""Attributes that refuse an assignment which could not be obeyed."""

from collections.abc import Callable
from typing import Any


def fixed(read: Callable[[Any], Any], name: str) -> Any:
    """A property for a constructor's argument, whose assignment raises an AttributeError."""

    def refuse(owner: Any, _: Any) -> None:
        kind = type(owner).__name__
        raise AttributeError(f"{name} cannot be changed; make a new {kind} with the one you want")

    return property(read, refuse, doc="As given to the constructor. It cannot be assigned.")
