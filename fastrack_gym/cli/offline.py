"""`fastrack solve` and `verify`: the commands on games and tables."""

import argparse
from pathlib import Path
from typing import Any

import shields
from fastrack_gym.shipped import NAMES, load_table, locate
from shields.files import check_writable


def register(commands: Any) -> None:
    """Add the subcommands."""
    solve = commands.add_parser("solve", help="solve a game and write its table")
    solve.add_argument("game", help=f"a TOML file, or one of {', '.join(NAMES)}")
    solve.add_argument("-o", "--output", type=Path, help="default: the game's name + .h5, here")
    solve.add_argument("--force", action="store_true", help="replace an existing table")
    solve.set_defaults(run=_solve)

    verify = commands.add_parser("verify", help="check a table without trusting its solver")
    verify.add_argument("table", help=f"an HDF5 file, or one of {', '.join(NAMES)}")
    verify.set_defaults(run=_verify)


def _solve(options: argparse.Namespace) -> int:
    source = locate(options.game, ".toml")
    game = shields.Game.load(source)
    output = check_writable(options.output or f"{source.stem}.h5")
    if output.exists() and not options.force:
        raise FileExistsError(f"{output} exists; pass --force to replace it")
    table = shields.solve(game, progress=True)
    table.save(output)
    print(f"Wrote {output}: {table.kind} bound {table.bound.round(4).tolist()} m")
    return 0


def _verify(options: argparse.Namespace) -> int:
    report = shields.verify(load_table(options.table))
    print(report)
    return 0 if report.passed else 1
