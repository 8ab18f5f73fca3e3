"""What the two kinds of fitted game share: their parts, their file, and a trial on the solver."""

import json
import tomllib
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, TypeVar

import numpy as np

import shields
from fastrack_gym.fitting.model import Identified
from fastrack_gym.fitting.samples import Samples, smooth
from fastrack_gym.fitting.settings import FitSettings
from shields.games.game import from_data


@dataclass(frozen=True, kw_only=True)
class Part(ABC):
    """One subsystem of the game: the horizontal axes, or the vertical one.

    Attributes:
        model: Its dynamics.
        speed: The plan's, m/s.
        logged_speed: The fastest in the flights.
        acceleration: The plan's, m/s².
        bound: What the solver proved, m, or None if it found no controller.
        refusal: The solver's reason, in that case.
    """

    PREAMBLE: ClassVar[str]  # The file's opening comment.
    CONSTANTS: ClassVar[str] = ""
    UNKNOWN: ClassVar[tuple[str, str]]  # The name and the unit of what the model misses.
    PREDICTED: ClassVar[str]  # What the model predicts, with {} for the axis.

    model: Identified[Any]
    speed: float
    logged_speed: float
    acceleration: float = 0.0
    bound: float | None = None
    refusal: str = ""

    @property
    @abstractmethod
    def allowed(self) -> float:
        """The game's limit on what the model misses."""

    @abstractmethod
    def text(self, settings: FitSettings) -> str:
        """Its entry in the game's file."""

    @abstractmethod
    def rows(self, settings: FitSettings) -> dict[str, str]:
        """Its model, errors and limits in words, each under a label."""

    @abstractmethod
    def doubts(self, samples: Samples) -> Iterator[str]:
        """What the flights do not support."""

    def plan_text(self, settings: FitSettings) -> str:
        """The keys that a subsystem may share with its game."""
        delay = round(self.model.response.delay + (settings.link_delay or 0), 6)
        return f"""\
delay = {delay} # s
planner_speed = {self.speed!r} # m/s on each axis
planner_acceleration = {self.acceleration!r} # m/s² on each axis"""


AnyPart = TypeVar("AnyPart", bound=Part)


def plan_speeds(samples: Samples, settings: FitSettings) -> list[tuple[float, float]]:
    """The `speed` and `logged_speed` of the horizontal part and of the vertical one."""
    fastest = np.abs(smooth(samples.velocity)[samples.usable]).max(axis=0)
    logged = float(fastest[:2].max()), float(fastest[2])
    across, up = (max(int(10 * speed) / 10, 0.1) for speed in logged)
    up = settings.vertical_speed or min(up, settings.speed or up)
    return list(zip((settings.speed or across, up), logged, strict=True))


def game_text(name: str, parts: Sequence[Part], settings: FitSettings) -> str:
    """The game's TOML file. The first part's plan and delay are the game's own."""
    printable = "".join(letter if letter.isprintable() else "?" for letter in name)
    head = f"""\
{parts[0].PREAMBLE}
version = 2
name = {json.dumps(printable, ensure_ascii=False)}
solver = "tube"
period = {settings.period!r} # s
{parts[0].plan_text(settings)}
{parts[0].CONSTANTS}"""
    return "\n".join([head, *(part.text(settings) for part in parts)])


def solved(parts: Sequence[AnyPart], settings: FitSettings) -> tuple[AnyPart, ...]:
    """The parts with the solver's bounds. If it refuses one, the other is solved alone."""
    game = from_data(tomllib.loads(game_text("fit", parts, settings)))
    try:
        bounds = shields.solve(game).bound
    except ValueError as error:
        named = [part for part in parts if repr(part.model.name) in str(error)] or parts
        return tuple(
            replace(part, bound=None, refusal=str(error))
            if any(part is other for other in named)
            else solved([part], settings)[0]
            for part in parts
        )
    ends = np.cumsum([len(part.model.axes) for part in parts]) - 1
    pairs = zip(parts, bounds[ends].tolist(), strict=True)
    return tuple(replace(part, bound=bound, refusal="") for part, bound in pairs)


def per_axis(values: Any) -> str:
    """Figures for x and y, or for z."""
    return " / ".join(f"{value:.3f}" for value in values)
