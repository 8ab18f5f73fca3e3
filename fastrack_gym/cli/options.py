"""What the subcommands share: the env's options, and the check of their outputs."""

import argparse
from collections.abc import Iterable
from dataclasses import fields
from pathlib import Path
from typing import Any

from fastrack_gym.cli.parser import Store
from fastrack_gym.env.depth import Camera
from fastrack_gym.env.sensors import DEVICES
from fastrack_gym.env.settings import PHYSICS
from fastrack_gym.shipped import NAMES as TABLES
from fastrack_gym.vehicle.files import NAMES as VEHICLES
from fastrack_gym.vehicle.files import locate_vehicle, read_vehicle
from fastrack_gym.vehicle.wind import KINDS
from fastrack_gym.worlds.maps.conversion import CHOICES
from fastrack_gym.worlds.named import NAMES as WORLDS
from fastrack_gym.worlds.named import find_world


def add_env_options(parser: argparse.ArgumentParser, world: str, physics: str) -> None:
    """Each is None unless given; `world` and `physics` are the defaults to show in the help."""
    add = parser.add_argument_group("environment").add_argument
    add("--world", help=f"{', '.join(WORLDS)}, or a world file (default: {world})")
    for end in ("start", "goal"):
        add(f"--{end}", nargs=3, type=float, metavar=("X", "Y", "Z"), help=f"set the world's {end}")
    add("--vehicle", help=f"{', '.join(VEHICLES)}, or a vehicle file (default: paper)")
    add("--body-radius", type=float, metavar="METRES", help="of its ball (default: the vehicle's)")
    add("--table", help=f"{', '.join(TABLES)}, or a table file (default: the vehicle's own)")
    add("--wind", choices=KINDS, help="within the table's limit (default: gusts)")
    add("--sensing-range", type=float, metavar="METRES", help="on each axis (default: 2)")
    sensor = "know only what this has seen; its range is the default sensing range (default: none)"
    add("--sensor", choices=[*DEVICES], help=sensor)
    add("--physics", choices=PHYSICS, help=f"the simulator (default: {physics})")
    add("--no-shield", dest="shield", action="store_const", const=False, help="fly unprotected")
    add = parser.add_argument_group("converting an OctoMap, a point cloud or a mesh").add_argument
    add("--resolution", type=float, metavar="METRES", help="of a cell (default: 0.1 or the map's)")
    add("--unknown", choices=CHOICES["unknown"], help="unmapped space (default: blocked)")
    corners = "XMIN", "YMIN", "ZMIN", "XMAX", "YMAX", "ZMAX"
    add("--bounds", nargs=6, type=float, metavar=corners, help="the walls (default: the data's)")
    add("--scale", type=float, metavar="METRES", help="the file's unit, such as 0.001 (default: 1)")
    add("--up", choices=CHOICES["up"], help="the file's axis that points up (default: z)")
    origin = "the point of the file that becomes 0 0 0, for a georeferenced map"
    add("--origin", nargs=3, type=float, metavar=("X", "Y", "Z"), help=origin)


def add_camera_option(parser: argparse.ArgumentParser, purpose: str) -> None:
    """`--camera`, whose value becomes a dict with the keys of a `Camera`."""
    keys = [field.name for field in fields(Camera)]

    class ByKey(Store):
        def value(self, values: Any) -> dict[str, float]:
            return dict(zip(keys, values, strict=True))

    names = tuple(map(str.upper, keys))
    parser.add_argument(
        "--camera", nargs=len(keys), type=float, action=ByKey, metavar=names, help=purpose
    )


def env_arguments(options: argparse.Namespace, defaults: dict[str, Any]) -> dict[str, Any]:
    """The defaults, overridden by the options given. A world with a file or new ends is loaded."""
    names = "world", "vehicle", "body_radius", "table", "wind", "sensing_range", "physics", "shield"
    arguments = defaults | given(options, *names, "sensor")
    if arguments["world"] not in WORLDS or options.start or options.goal or conversion(options):
        ends = options.start, options.goal
        arguments["world"] = find_world(arguments["world"], *ends, **conversion(options))
    return arguments


def conversion(options: argparse.Namespace) -> dict[str, Any]:
    """The keyword arguments of `World.load` that were given."""
    bounds = {"bounds": [options.bounds[:3], options.bounds[3:]]} if options.bounds else {}
    return given(options, "resolution", "unknown", "scale", "up", "origin") | bounds


def vehicle_numbers(vehicle: Any) -> dict[str, Any]:
    """What tells vehicles apart, wherever their files are."""
    numbers = {} if vehicle == "paper" else read_vehicle(locate_vehicle(vehicle))
    return {key: value for key, value in numbers.items() if key not in ("name", "table")}


def check_distinct(outputs: Iterable[Path | None], inputs: Iterable[Path]) -> None:
    """Refuse an output that is one of the inputs or another output, under whatever name."""
    taken = [(file, "an input") for file in inputs]
    for output in filter(None, outputs):
        for file, role in taken:
            linked = output.exists() and file.exists() and output.samefile(file)
            if linked or output.resolve() == file.resolve():
                raise ValueError(f"{output} would overwrite {role}")
        taken.append((output, "another output"))


def given(options: argparse.Namespace, *names: str) -> dict[str, Any]:
    """Those of the options that are not None."""
    return {name: getattr(options, name) for name in names if getattr(options, name) is not None}
