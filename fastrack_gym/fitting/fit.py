"""The whole fit: from files to a game's parts, with the doubts that it raises, and in words."""

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from fastrack_gym.fitting import attitude_game, velocity_game
from fastrack_gym.fitting.cleaning import stretches
from fastrack_gym.fitting.conventions import check_conventions
from fastrack_gym.fitting.drift import roughness
from fastrack_gym.fitting.game import Part
from fastrack_gym.fitting.log import Log
from fastrack_gym.fitting.model import MORE
from fastrack_gym.fitting.readers import read_log
from fastrack_gym.fitting.samples import Samples
from fastrack_gym.fitting.settings import FitSettings
from shields.files import PathLike

MIN_SECONDS = 5


@dataclass(frozen=True)
class Fit:
    """The usable flight, the horizontal and vertical parts, and notes on what was left out."""

    samples: Samples
    parts: Sequence[Part]
    notes: Sequence[str]

    def describe(self, settings: FitSettings) -> str:
        """What was left out, then each part's model, held-out error, limits and bound."""
        kind = self.samples.stretches[0].kind
        lines = [*self.notes, f"Fitted {self.samples.seconds:.0f} s of flight on {kind} commands."]
        for part in self.parts:
            rows = part.rows(settings)
            if settings.link_delay:
                rows["link"] = f"{settings.link_delay:g} s more of delay"
            rows["plan"] = f"{part.speed:g} m/s and {part.acceleration:g} m/s²"
            rows["bound"] = f"{part.bound:.3f} m" if part.bound else "none: no feasible controller"
            lines += ["", f"{part.model.name} ({' / '.join('xyz'[a] for a in part.model.axes)})"]
            lines += [f"  {label:<10}{text}" for label, text in rows.items()]
        return "\n".join(lines)


def read_flights(
    paths: Sequence[PathLike], command: str | None = None
) -> tuple[list[Log], list[str]]:
    """The stretches of flight in these files, checked, and notes on what was left out."""
    kept: list[Log] = []
    notes = []
    for path in paths:
        log = read_log(path, kept[0].kind if kept else command)
        parts, left_out = stretches(log)
        for other in kept:
            if np.array_equal(other.velocity, parts[0].velocity):
                raise ValueError(f"{path} repeats {other.name}, so it could not be held out")
        check_conventions(parts)
        kept += parts
        notes += left_out
        if log.hover_throttle:
            notes.append(
                f"{path}: it hovers at a throttle of {log.hover_throttle:.3f}, which counts as a "
                "thrust of 9.81 m/s²"
            )
    return kept, notes


def fit(paths: Sequence[PathLike], settings: FitSettings) -> Fit:
    """Fit a multirotor's game to flight logs, and warn of whatever they do not support."""
    settings.check_for(settings.command or "")
    logs, notes = read_flights(paths, settings.command)
    settings.check_for(logs[0].kind)
    samples = Samples.join(logs)
    try:
        if samples.seconds < MIN_SECONDS:
            usable = f"only {samples.seconds:.1f} s are usable"
            raise ValueError(f"the flights excite too little: {usable}; {MORE}")
        kind = velocity_game if logs[0].kind == "velocity" else attitude_game
        parts: Sequence[Part] = kind.make_parts(samples, settings)
    except ValueError as error:
        raise ValueError("; ".join([str(error), *notes])) from None
    for doubt in _doubts(samples, parts, settings):
        warnings.warn(doubt, stacklevel=2)
    return Fit(samples, parts, notes)


def _doubts(samples: Samples, parts: Sequence[Part], settings: FitSettings) -> Iterator[str]:
    logs = samples.stretches
    read = [("position", "m"), ("velocity", "m/s")][: 1 if logs[0].kind == "velocity" else 2]
    for (name, unit), stated in zip(read, settings.noise, strict=False):
        if 1.5 * (spread := roughness(logs, name).max()) > stated + 0.003:
            yield (
                f"the logged {name} has noise of {spread:.2g} {unit} RMS, which --noise "
                f"{stated:g} does not cover: it must bound the largest error"
            )
    if names := dict.fromkeys(log.name for log in logs if log.position_loop):
        yield (
            f"{', '.join(names)}: flown on position setpoints, which flatters the lag. The flight "
            "controller made these velocities itself, smoothly and often with feedforward, and it "
            "will follow the shield's later. Log a flight on velocities sent from outside"
        )
    if settings.link_delay is None and any(log.onboard for log in logs):
        yield (
            "a log that was written on board does not show the delay of the link to the shield; "
            "state it, there and back, with --link-delay"
        )
    if samples.seconds < 30:
        yield f"the flights excite too little: {samples.seconds:.0f} s are usable; {MORE}"
    for part in parts:
        if part.speed > 1.25 * part.logged_speed:
            yield (
                f"the flights excite too little for a {part.model.name} speed of {part.speed:g} "
                f"m/s: they reach {part.logged_speed:.1f} m/s, and the {part.UNKNOWN[0]} may be "
                "larger beyond that"
            )
        yield from part.doubts(samples)
