"""`fastrack fit`: from flight logs to a game file."""

import argparse
import shlex
from dataclasses import fields
from pathlib import Path
from typing import Any

from fastrack_gym.cli.options import check_distinct, given
from fastrack_gym.fitting.settings import DEFAULT_WIND, FitSettings
from fastrack_gym.pictures.saving import check_picture, save_figure
from shields.files import check_writable, write_text


def register(commands: Any) -> None:
    """Add the subcommand."""
    parser = commands.add_parser("fit", help="fit a multirotor's game to its flight logs")
    parser.set_defaults(run=_fit)
    add = parser.add_argument
    add("logs", nargs="+", type=Path, metavar="LOG", help="PX4 .ulg, ArduPilot .bin, or CSV")
    add(
        "--command",
        choices=("velocity", "attitude"),
        help="what the shield will send, for a log that holds both (default: velocity for a "
        "flight controller's log, attitude for a CSV file)",
    )
    add("-o", "--output", type=Path, default=Path("drone.toml"), help="default: drone.toml")
    add("--plot", type=Path, metavar="FILE", help="default: the output's name, ending in .png")
    add("--force", action="store_true", help="replace an existing game and picture")

    def number(option: str, metavar: Any, text: str, group: Any = parser) -> None:
        count = len(metavar) if isinstance(metavar, tuple) else None
        group.add_argument(option, type=float, nargs=count, metavar=metavar, help=text)

    number("--period", "SECONDS", f"between commands (default: {FitSettings.period})")
    number("--link-delay", "SECONDS", "of the link, there and back, if the logs do not show it")
    noise = " ".join(f"{size:g}" for size in FitSettings.noise)
    number(
        "--noise",
        ("M", "M/S", "DEGREES"),
        f"largest errors of position, velocity and tilt (default: {noise}); a velocity table "
        "reads only the position",
    )
    number("--speed", "M/S", "the plan's, on each axis (default: the fastest logged)")
    number("--vertical-speed", "M/S", "default: the fastest logged, up to --speed")
    number("--acceleration", "M/S2", "the plan's, in x and y (default: 1, or what the tilt allows)")
    number("--vertical-acceleration", "M/S2", "default: 1, or what the thrust allows")
    number("--margin", "SHARE", f"added to the largest residual (default: {FitSettings.margin})")
    group = parser.add_argument_group("for attitude commands only")
    number("--wind", "M/S", f"on each axis (default: {DEFAULT_WIND:g})", group)
    number("--vertical-wind", "M/S", "default: --wind", group)
    number("--tilt", "DEGREES", "the most to command on each axis (default: as logged)", group)
    number("--thrust", ("LOW", "HIGH"), "its range when level, m/s2 (default: as logged)", group)


def _fit(options: argparse.Namespace) -> int:
    from fastrack_gym.fitting.fit import fit
    from fastrack_gym.fitting.game import game_text
    from fastrack_gym.pictures.fit import draw_fit

    settings = FitSettings(**given(options, *(field.name for field in fields(FitSettings))))
    output = check_writable(options.output)
    if output.suffix.lower() != ".toml":
        raise ValueError(f"{output}: end the game's name in .toml")
    picture = check_picture(options.plot or output.with_suffix(".png"))
    check_distinct([output, picture], options.logs)
    for path in (output, picture):
        if path.exists() and not options.force:
            raise FileExistsError(f"{path} exists; pass --force to replace it")

    result = fit(options.logs, settings)
    write_text(output, game_text(output.stem, result.parts, settings))
    save_figure(picture, draw_fit, result)
    print(result.describe(settings))
    solvable = all(part.bound is not None for part in result.parts)
    after = f"Next: fastrack solve {shlex.quote(str(output))}" if solvable else "It will not solve."
    print(f"\nWrote {output} and {picture}. {after}")
    return 0
