"""The arguments that the single and the batched env share, checked once."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np

from fastrack_gym.shipped import load_table
from fastrack_gym.vehicle import model
from fastrack_gym.vehicle.wind import KINDS, MAX_WIND, NONE, WindFunction
from fastrack_gym.worlds.clutter import corridor_for
from fastrack_gym.worlds.named import find_world
from fastrack_gym.worlds.world import World
from shields import Table
from shields.arrays import Array, finite
from shields.files import PathLike
from shields.online.filter import begin
from shields.online.memory import make_memory
from shields.online.rules import Rules, make_rules
from shields.online.wrapper import check_fit, check_start

MAX_SENSING_RANGE = 1e5  # m
MAX_GALE = 40.0  # m/s: much more could carry the body through a thin wall between substeps.


@dataclass(frozen=True)
class Settings:
    """Checked arguments.

    Attributes:
        world: None for `clutter`.
        corridor: For `clutter`, the work space of `scatter`.
        wind_kind: An index into the wind's KINDS, unless there is a `wind_function`.
    """

    world: World | None
    corridor: Array
    table: Table
    rules: Rules
    wind_kind: int
    wind_function: WindFunction | None
    sensing_range: float

    def call_wind(self, step: int, state: Array) -> Array:
        """The user's wind for the step."""
        assert self.wind_function is not None
        wind = self.wind_function(step * model.CONTROL_PERIOD, state.copy())
        wind = finite(wind, (3,), "the wind function's output")
        if np.abs(wind).max() > MAX_GALE:
            raise ValueError(f"the wind {wind.tolist()} passes the limit of {MAX_GALE:g} m/s")
        return wind


def choose(name: str, value: Any, choices: Collection[Any]) -> None:
    """Refuse a value that is not among the choices."""
    if not any(isinstance(value, type(choice)) and value == choice for choice in choices):
        raise ValueError(f"unknown {name} {value!r}; choose from {', '.join(map(repr, choices))}")


def whole_number(name: str, value: Any, least: int, most: float = np.inf) -> int:
    """Refuse a value that is not an integer in the range."""
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < least:
        raise ValueError(f"{name} must be a whole number, at least {least}, not {value!r}")
    if value > most:
        raise ValueError(f"{name} passes the limit of {most:,}")
    return int(value)


def make_settings(
    world: World | PathLike = "clutter",
    action: str = "velocity",
    wind: str | WindFunction = "gusts",
    table: Table | PathLike = "certified",
    shield: bool = True,
    sensing_range: float = 2.0,
    controller: Any = None,
) -> Settings:
    """Check the arguments and load what they name."""
    choose("action", action, ("velocity", "attitude"))
    choose("shield", bool(shield) if isinstance(shield, np.bool_) else shield, (True, False))
    if not callable(wind):
        choose("wind", wind, KINDS)
    sensing_range = float(finite(sensing_range, (), "sensing_range"))
    if sensing_range > MAX_SENSING_RANGE:
        raise ValueError(f"sensing_range passes the limit of {MAX_SENSING_RANGE:,.0f} m")
    fixed, loaded = find_world(world), load_table(table)
    _check_vehicle(loaded)
    rules = make_rules(
        loaded,
        model.BODY_RADIUS,
        sensing_range,
        enabled=bool(shield),
        piloted=action == "attitude",
        controller=controller,
    )
    check_fit(rules, model.CONTROL_PERIOD, model.CONTROL_LIMITS)
    kind = NONE if callable(wind) else KINDS.index(wind)
    if kind != NONE and (rules.winds < MAX_WIND).any():
        raise ValueError(
            f"the table was solved for other wind limits, {rules.winds.tolist()} m/s; "
            f"wind={wind!r} reaches {MAX_WIND} m/s"
        )
    if fixed is not None:
        state = np.zeros(10)
        model.hover_at(fixed.start.copy(), state)
        outcome = begin(rules, make_memory(rules), state, fixed.boxes.copy(), fixed.bounds.copy())
        check_start(rules, outcome, fixed.start)
    corridor = corridor_for(rules.margins[0] if fixed is None else np.zeros(3))
    function = wind if callable(wind) else None
    return Settings(fixed, corridor, loaded, rules, kind, function, sensing_range)


def _check_vehicle(table: Table) -> None:
    """Refuse a table whose game is not this quadrotor, by comparing their equations."""
    parts = [part for part in table.game.subsystems for _ in range(part.copies)]
    layout = [(len(p.states), len(p.controls), len(p.planner), len(p.wind)) for p in parts]
    if layout != [(4, 1, 1, 1), (4, 1, 1, 1), (2, 1, 1, 1)]:
        raise ValueError(f"the table {table.game.name!r} was solved for another vehicle")
    samples = [part.sample(32) for part in parts]
    state, control, planner, wind = (np.vstack(values) for values in zip(*samples, strict=True))
    solved = np.vstack([part.rates(*at) for part, at in zip(parts, samples, strict=True)])
    solved[model.POSITION] += planner
    if not np.allclose(solved, model.rates(state, control, wind), rtol=1e-9, atol=1e-9):
        raise ValueError(f"the table {table.game.name!r} was solved for other dynamics")
    least = min(part.allowance.get(name, 0.0) for part in parts for name in part.states)
    if table.kind == "certified" and least < model.ALLOWANCE:
        raise ValueError(
            f"the table {table.game.name!r} leaves too little for the simulator's error: its game "
            f"needs an allowance of at least {model.ALLOWANCE:g} on every state"
        )
