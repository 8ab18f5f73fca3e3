"""`fastrack solve`, `verify` and `plot`: the commands on games and tables."""

import argparse
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

import shields
from fastrack_gym.cli.options import check_distinct, given
from fastrack_gym.pictures.saving import check_picture, save_figure
from fastrack_gym.shipped import NAMES, load_table, locate
from shields.files import check_writable, existing


def register(commands: Any) -> None:
    """Add the subcommands."""
    solve = commands.add_parser("solve", help="solve a game and write its table")
    solve.add_argument("game", help=f"a TOML file, or one of {', '.join(NAMES)}")
    solve.add_argument("-o", "--output", type=Path, help="default: the game's name + .h5, here")
    solve.add_argument("--force", action="store_true", help="replace an existing table")
    solve.set_defaults(run=_solve)

    verify = commands.add_parser("verify", help="check a table's proof, or flight logs against it")
    plot = commands.add_parser("plot", help="draw a table's safe sets, value function or tube")
    for command in (verify, plot):
        command.add_argument("table", help=f"an HDF5 file, or one of {', '.join(NAMES)}")

    verify.add_argument(
        "logs",
        nargs="*",
        type=Path,
        metavar="LOG",
        help="check that these flights keep within the table's limits, instead of its proof",
    )
    verify.add_argument(
        "--link-delay",
        type=float,
        metavar="SECONDS",
        help="the part of the table's delay that the logs do not show (default: 0)",
    )
    verify.add_argument("--periods", type=int, help="how long each search flies; usually 300")
    verify.add_argument("--seed", type=int, help="the searches' seed (default: 0)")
    files = verify.add_mutually_exclusive_group()
    files.add_argument(
        "--counterexample",
        type=Path,
        metavar="FILE",
        help="where to write a flight that breaks the table; default: its name + "
        ".counterexample.json, here",
    )
    files.add_argument("--replay", type=Path, metavar="FILE", help="fly only this counterexample")
    verify.set_defaults(run=_verify)

    plot.add_argument("-o", "--output", type=Path, help="default: the table's name + .png, here")
    plot.add_argument("--subsystem", metavar="NAME", help="default: each, in a row of its own")
    plot.add_argument("--axes", nargs=2, metavar="STATE", help="default: the first two states")
    plot.add_argument("--speed", type=float, help="the rung's planner speed; default: the fastest")
    plot.set_defaults(run=_plot)


def _solve(options: argparse.Namespace) -> int:
    source = locate(options.game, ".toml")
    game = shields.Game.load(source)
    output = check_writable(options.output or f"{source.stem}.h5")
    check_distinct([output], [source])
    if output.exists() and not options.force:
        raise FileExistsError(f"{output} exists; pass --force to replace it")
    folder = output.with_name(f"{output.name}.checkpoints")
    try:
        table = shields.solve(game, progress=True, checkpoint=folder)
    except KeyboardInterrupt:
        if folder.is_dir():
            raise KeyboardInterrupt(f"the same command resumes from {folder}") from None
        raise
    table.save(output)
    for checkpoint in folder.glob("grid-*.npz"):
        checkpoint.unlink()
    with suppress(OSError):  # The polytope solver makes no folder, and a user's files stay.
        folder.rmdir()
    print(f"Wrote {output}: {table.kind} bound {table.bound.round(4).tolist()} m")
    return 0


def _verify(options: argparse.Namespace) -> int:
    table = load_table(options.table)
    if options.logs:
        return _verify_logs(table, options)
    if options.link_delay is not None:
        raise ValueError("--link-delay is for checking flight logs; name them after the table")
    if options.counterexample:
        check_distinct([check_writable(options.counterexample)], [locate(options.table, ".h5")])
    if options.replay and given(options, "periods", "seed"):
        raise ValueError("--replay makes no search, so it takes no --periods or --seed")
    report = shields.verify(
        table,
        periods=options.periods,
        seed=options.seed or 0,
        replay=options.replay,
        progress=sys.stderr.isatty(),
    )
    print(report)
    if report.counterexample and not options.replay:
        path = options.counterexample or f"{Path(options.table).stem}.counterexample.json"
        report.counterexample.save(path)
        print(f"Wrote {path}; fly it again with: fastrack verify {options.table} --replay {path}")
    return 0 if report.passed else 1


def _verify_logs(table: shields.Table, options: argparse.Namespace) -> int:
    from fastrack_gym.fitting.compliance import judge

    for name in given(options, "periods", "seed", "counterexample", "replay"):
        raise ValueError(f"--{name} is for checking the table itself, so it takes no flight logs")
    verdicts = []
    for path in [*map(existing, options.logs)]:
        verdicts.append(judge(table, path, options.link_delay or 0.0))
        print(verdicts[-1])
    return 0 if all(verdict.passed for verdict in verdicts) else 1


def _plot(options: argparse.Namespace) -> int:
    from fastrack_gym.pictures.tables import draw_table

    table = load_table(options.table)
    output = check_picture(options.output or f"{Path(options.table).stem}.png")
    check_distinct([output], [locate(options.table, ".h5")])
    save_figure(output, draw_table, table, options.subsystem, options.axes, options.speed)
    print(f"Wrote {output}")
    return 0
